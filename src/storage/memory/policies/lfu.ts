import { resized } from '../columns.js';
import type { IPolicy, ISpared } from './policy.js';
import { FIRST_LIST, SlotLists } from './slot-lists.js';

/**
 * Evicts the entry with the fewest uses, and among those the one unused for longest. One list is
 * kept in that order; knowing where each count's run ends makes every step constant time.
 */
export class LfuPolicy implements IPolicy {
  private readonly lists = new SlotLists();
  private readonly runEnds = new Map<number, number>();
  private uses = new Float64Array(0);

  onAdd(slot: number): void {
    this.join(slot, 0, FIRST_LIST);
  }

  onUse(slot: number): void {
    const uses = this.uses[slot];
    const older = this.lists.before(slot);
    this.onRemove(slot);
    this.join(slot, uses + 1, this.runEnds.get(uses) ?? older);
  }

  onUpdate(slot: number): void {
    this.onUse(slot);
  }

  onRemove(slot: number): void {
    const uses = this.uses[slot];
    if (this.runEnds.get(uses) === slot) {
      const older = this.lists.before(slot);
      if (older >= 0 && this.uses[older] === uses) this.runEnds.set(uses, older);
      else this.runEnds.delete(uses);
    }
    this.lists.remove(slot);
  }

  onMove(from: number, to: number): void {
    const uses = (this.uses[to] = this.uses[from]);
    if (this.runEnds.get(uses) === from) this.runEnds.set(uses, to);
    this.lists.move(from, to);
  }

  onResize(capacity: number): void {
    this.lists.resize(capacity);
    this.uses = resized(this.uses, capacity);
  }

  victim(spared: ISpared): number {
    return this.lists.oldest(FIRST_LIST, spared);
  }

  /** Puts `slot` at the end of the run for `uses`, which starts after `older` if it is new. */
  private join(slot: number, uses: number, older: number): void {
    this.lists.insertAfter(this.runEnds.get(uses) ?? older, slot);
    this.runEnds.set(uses, slot);
    this.uses[slot] = uses;
  }
}
