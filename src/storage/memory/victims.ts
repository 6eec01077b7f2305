import type { ICacheEntry } from '../contract.js';
import { isEntry, isTagKey } from '../shapes.js';
import type { EntryTable } from './entry-table.js';
import type { ISpared } from './policies/policy.js';

/** Bounds the work of one eviction. */
const MAX_RECENT = 32;

/**
 * Asks the policy for victims, but spares the entry that is being stored and the versions of its
 * tags, without which it could not be read back. They are read or written just before it.
 */
export class Victims implements ISpared {
  private table: EntryTable | undefined = undefined;
  private key = '';
  private value: unknown = undefined;
  private sparesVersions = true;
  /** The versions used since the last other entry was stored. */
  private recent: string[] = [];

  /** Called for each key of a batched read, which is how an entry's versions are looked up. */
  noteRead(key: string): void {
    if (isTagKey(key) && this.recent.push(key) > MAX_RECENT) this.recent.shift();
  }

  /** Called once `key` has been stored. */
  noteWrite(key: string): void {
    if (isTagKey(key)) this.noteRead(key);
    else if (this.recent.length > 0) this.recent = [];
  }

  /** The slot in `table` that is to make room for `value` under `key`. */
  next(table: EntryTable, key: string, value: unknown): number {
    this.table = table;
    this.key = key;
    this.value = value;
    this.sparesVersions = true;
    let victim = table.policy!.victim(this);
    this.sparesVersions = false;
    if (victim < 0) victim = table.policy!.victim(this);
    this.table = this.value = undefined;
    return victim;
  }

  has(slot: number): boolean {
    const { keys, values } = this.table!;
    if (keys[slot] === this.key) return true;
    if (!this.sparesVersions || !isTagKey(keys[slot])) return false;
    if (this.recent.includes(keys[slot])) return true;
    const version = (values[slot] as ICacheEntry<string> | null)?.content;
    return isEntry(this.value) && !!this.value.stamps?.includes(version!);
  }
}
