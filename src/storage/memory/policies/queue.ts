import type { IPolicy, ISpared } from './policy.js';
import { FIRST_LIST, SlotLists } from './slot-lists.js';

/** Evicts from the front of one queue: LRU if a use sends an entry to the back, or else FIFO. */
export class QueuePolicy implements IPolicy {
  private readonly lists = new SlotLists();

  constructor(private readonly requeuesOnUse: boolean) {}

  onAdd(slot: number): void {
    this.lists.append(FIRST_LIST, slot);
  }

  onUse(slot: number): void {
    if (!this.requeuesOnUse) return;
    this.lists.remove(slot);
    this.lists.append(FIRST_LIST, slot);
  }

  onUpdate(slot: number): void {
    this.onUse(slot);
  }

  onRemove(slot: number): void {
    this.lists.remove(slot);
  }

  onMove(from: number, to: number): void {
    this.lists.move(from, to);
  }

  onResize(capacity: number): void {
    this.lists.resize(capacity);
  }

  victim(spared: ISpared): number {
    return this.lists.oldest(FIRST_LIST, spared);
  }
}
