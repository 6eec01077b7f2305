import { resized } from '../columns.js';
import { NO_SLOT, type IEntries, type IPolicy, type ISpared } from './policy.js';

/** Evicts the entry that expires soonest, and among those the one written first: a binary heap. */
export class TtlPolicy implements IPolicy {
  private heap = new Int32Array(0);
  /** Each slot's index in the heap. */
  private places = new Int32Array(0);
  /** Each slot's rank among all writes. */
  private ranks = new Float64Array(0);
  private length = 0;
  private writes = 0;

  constructor(private readonly entries: IEntries) {}

  onAdd(slot: number): void {
    this.places[slot] = this.length++;
    this.onUpdate(slot);
  }

  onUse(): void {}

  onUpdate(slot: number): void {
    this.ranks[slot] = this.writes++;
    this.settle(slot, this.places[slot]);
  }

  onRemove(slot: number): void {
    const last = this.heap[--this.length];
    if (last !== slot) this.settle(last, this.places[slot]);
  }

  onMove(from: number, to: number): void {
    this.ranks[to] = this.ranks[from];
    this.place(to, this.places[from]);
  }

  onResize(capacity: number): void {
    this.heap = resized(this.heap, capacity);
    this.places = resized(this.places, capacity);
    this.ranks = resized(this.ranks, capacity);
  }

  victim(spared: ISpared): number {
    return this.firstUnder(0, spared);
  }

  /** The slot that goes first in the heap under `index`, of those that are not spared. */
  private firstUnder(index: number, spared: ISpared): number {
    if (index >= this.length) return NO_SLOT;
    if (!spared.has(this.heap[index])) return this.heap[index];
    const left = this.firstUnder(2 * index + 1, spared);
    const right = this.firstUnder(2 * index + 2, spared);
    return left < 0 || (right >= 0 && this.precedes(right, left)) ? right : left;
  }

  /** Puts `slot` where it belongs, starting from the vacant `index`. */
  private settle(slot: number, index: number): void {
    const { heap } = this;
    while (index > 0) {
      const parent = (index - 1) >> 1;
      if (!this.precedes(slot, heap[parent])) break;
      this.place(heap[parent], index);
      index = parent;
    }
    for (;;) {
      const child = this.firstChild(index);
      if (child >= this.length || !this.precedes(heap[child], slot)) break;
      this.place(heap[child], index);
      index = child;
    }
    this.place(slot, index);
  }

  /** The index of the child that goes first. */
  private firstChild(index: number): number {
    const left = 2 * index + 1;
    const right = left + 1;
    return right < this.length && this.precedes(this.heap[right], this.heap[left]) ? right : left;
  }

  private precedes(slot: number, other: number): boolean {
    const { expiries } = this.entries;
    return expiries[slot] === expiries[other]
      ? this.ranks[slot] < this.ranks[other]
      : expiries[slot] < expiries[other];
  }

  private place(slot: number, index: number): void {
    this.heap[index] = slot;
    this.places[slot] = index;
  }
}
