import { resized } from '../columns.js';
import type { ISpared } from './policy.js';

/** The lists' heads. Each links like a slot, between its list's newest and oldest. */
export const FIRST_LIST = -1;
export const SECOND_LIST = -2;

/** Where the link to the older neighbour is kept; the newer one's follows, in the same cache line. */
const at = (slot: number): number => (slot + 2) << 1;

/** Two circular, doubly linked lists of slots, oldest first. A slot is in at most one. */
export class SlotLists {
  private links = Int32Array.of(SECOND_LIST, SECOND_LIST, FIRST_LIST, FIRST_LIST);

  /** The oldest slot in `list` that is not spared; negative if there is none. */
  oldest(list: number, spared?: ISpared): number {
    let slot = this.links[at(list) + 1];
    while (slot >= 0 && spared?.has(slot)) slot = this.links[at(slot) + 1];
    return slot;
  }

  /** The slot before `slot`; negative if it is the oldest. */
  before(slot: number): number {
    return this.links[at(slot)];
  }

  /** Adds `slot` to `list` as its newest. */
  append(list: number, slot: number): void {
    this.insertAfter(this.links[at(list)], slot);
  }

  /** Adds `slot` after `older`, which is a slot or a list's head. */
  insertAfter(older: number, slot: number): void {
    const { links } = this;
    const newer = links[at(older) + 1];
    links[at(slot)] = older;
    links[at(slot) + 1] = newer;
    links[at(older) + 1] = slot;
    links[at(newer)] = slot;
  }

  remove(slot: number): void {
    const { links } = this;
    const older = links[at(slot)];
    const newer = links[at(slot) + 1];
    links[at(older) + 1] = newer;
    links[at(newer)] = older;
  }

  /** Gives the place of `from` to `to`. */
  move(from: number, to: number): void {
    this.insertAfter(from, to);
    this.remove(from);
  }

  resize(capacity: number): void {
    this.links = resized(this.links, at(capacity));
  }
}
