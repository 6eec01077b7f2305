import type { ICacheEntry } from '../contract.js';
import { isEntry, isTagKey } from '../shapes.js';
import type { EntryTable } from './entry-table.js';

/** Bounds the work of one eviction. */
const MAX_SPARED = 32;

/**
 * Asks the policy for victims, but spares the versions of the tags of the entry that is being
 * stored: without them it could not be read back. They are written just before it, or earlier.
 */
export class Victims {
  private value: unknown = undefined;
  /** A version is being stored, and it is not known yet which others its entry will need. */
  private isVersion = false;
  /** The versions written since the last other entry. */
  private newVersions: string[] = [];

  /** Called before room is made for `value` under `key`. */
  begin(key: string, value: unknown): void {
    this.isVersion = isTagKey(key);
    this.value = value;
  }

  /** Called once `key` has been stored. */
  end(key: string): void {
    this.value = undefined;
    if (this.isVersion) this.newVersions = [...this.newVersions.slice(1 - MAX_SPARED), key];
    else if (this.newVersions.length > 0) this.newVersions = [];
  }

  /** The slot to evict from `table`, never `spared`. */
  next(table: EntryTable, spared: number): number {
    const policy = table.policy!;
    let victim = policy.victim(spared);
    if (!this.isNeeded(table, victim)) return victim;
    const setAside: number[] = [];
    const most = Math.min(MAX_SPARED, table.size - (spared < 0 ? 1 : 2));
    while (setAside.length < most && this.isNeeded(table, victim)) {
      policy.onRemove(victim);
      setAside.push(victim);
      victim = policy.victim(spared);
    }
    for (const slot of setAside) policy.onAdd(slot);
    return victim;
  }

  private isNeeded({ keys, values }: EntryTable, slot: number): boolean {
    if (!isTagKey(keys[slot])) return false;
    if (this.isVersion || this.newVersions.includes(keys[slot])) return true;
    const version = (values[slot] as ICacheEntry<string> | null)?.content;
    return isEntry(this.value) && !!this.value.stamps?.includes(version!);
  }
}
