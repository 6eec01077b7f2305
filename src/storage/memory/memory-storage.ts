import { parseDuration, type Duration } from '../../support/duration.js';
import { CacheRefusalError, invalidOption } from '../../support/errors.js';
import type { Unsubscribe } from '../../support/listeners.js';
import type {
  ICacheItem,
  ICacheOptions,
  IEviction,
  IKeyHint,
  IMultiSynchronousCacheType,
  IStorageCapabilities,
  ISynchronousCacheType,
} from '../contract.js';
import { lifetimeOf } from '../lifetime.js';
import { Problems } from '../problems.js';
import { BoundedStore } from './bounded-store.js';
import { measure, sampleBytes } from './measure.js';
import { settingsOf, type ISettings } from './settings.js';
import type { IMemoryItemStats, IMemoryStats, IMemoryStorageOptions } from './types.js';

/**
 * Keeps values in this process, by reference. It is unbounded unless given `max` or `maxBytes`.
 *
 * @example
 * const cache = new ExpirationStrategy(new MemoryStorage({ max: 10_000 }));
 */
export class MemoryStorage
  implements ISynchronousCacheType, IMultiSynchronousCacheType, IStorageCapabilities
{
  /** The tier's name in reports and statistics. */
  readonly name: string = 'memory';
  /** Every method answers at once. */
  readonly isSynchronous = true as const;
  private readonly settings: ISettings;
  private readonly store: BoundedStore;
  private readonly problems = new Problems();

  constructor(options: IMemoryStorageOptions = {}) {
    this.settings = settingsOf(options);
    this.store = new BoundedStore(this.settings);
  }

  /** How many entries it holds, expired ones that await the sweep included. */
  get size(): number {
    return this.store.table.size;
  }

  /** The value under `key`. A strategy passes `now` and `hint` to save a clock read and a lookup. */
  getItem<T>(key: string, now?: number, hint?: IKeyHint): T | undefined {
    const { table } = this.store;
    const slot =
      hint !== undefined && hint.key === key ? table.slotByHint(hint) : table.slots.get(key);
    if (slot === undefined) return undefined;
    const expiry = table.expiries[slot];
    if (expiry === Infinity || expiry > (now ?? Date.now())) return table.read(slot) as T;
    this.store.drop(slot);
    this.store.announce();
    return undefined;
  }

  /**
   * Stores `content`; `undefined` deletes the key. A value over `maxBytes` is reported and not
   * kept, and the key's old value is removed.
   */
  setItem<T>(key: string, content: T | undefined, options?: ICacheOptions): void {
    this.write(key, content, this.capped(lifetimeOf(options)));
  }

  /** The values under `keys`. */
  getItems<T>(keys: string[]): { [key: string]: T | undefined } {
    const now = Date.now();
    const found: { [key: string]: T | undefined } = Object.create(null);
    for (const key of keys) {
      found[key] = this.getItem<T>(key, now);
      if (found[key] !== undefined) this.store.victims.noteRead(key);
    }
    return found;
  }

  /** Stores or deletes each item. A refused item stops no other, and is thrown at the end. */
  setItems<T>(values: ICacheItem<T>[], options?: ICacheOptions): void {
    const life = this.capped(lifetimeOf(options));
    let refusal: unknown;
    for (const { key, content } of values) {
      try {
        this.write(key, content, life);
      } catch (error) {
        refusal ??= error;
      }
    }
    if (refusal) throw refusal;
  }

  /** Whether `key` has a live entry. Asking does not count as a use. */
  has(key: string): boolean {
    return this.liveSlot(key) !== undefined;
  }

  /** Removes `key`, and returns whether it had a live entry. */
  delete(key: string): boolean {
    const { table } = this.store;
    const slot = table.slots.get(key);
    if (slot === undefined) return false;
    const wasLive = this.isLive(slot);
    table.remove(slot);
    return wasLive;
  }

  /**
   * Marks `key` as used and lets it live for `ttl` from now: by default the storage's own `ttl`,
   * and without either its expiry stays. Returns whether it had a live entry.
   */
  touch(key: string, ttl?: Duration): boolean {
    const life = this.capped(ttl === undefined ? undefined : parseDuration(ttl, 'ttl'));
    const { table } = this.store;
    const slot = this.liveSlot(key);
    if (slot === undefined) return false;
    if (life <= 0) table.remove(slot);
    else if (ttl === undefined && life === Infinity) table.policy?.onUse(slot);
    else this.store.put(key, table.values[slot], life, table.bytesOf(slot));
    return true;
  }

  /** Removes every entry. The counts of evictions and expirations stay. */
  clear(): void {
    this.store.clear();
  }

  /** Removes every expired entry now, and returns how many. Without it they go by themselves. */
  cleanup(): number {
    return this.store.sweep();
  }

  /** The live keys that start with the literal text `prefix`. You may write and delete meanwhile. */
  *keys(prefix = ''): IterableIterator<string> {
    const { table } = this.store;
    // New keys come last, so a loop that adds a key for each one it sees still ends.
    let remaining = table.size;
    for (const [key, slot] of table.slots) {
      if (remaining-- === 0 || table !== this.store.table) return;
      if (key.startsWith(prefix) && this.isLive(slot)) yield key;
    }
  }

  /** The live values, in the order of `keys()`. Listing does not count as a use. */
  *values<T>(): IterableIterator<T> {
    for (const [, value] of this.entries<T>()) yield value;
  }

  /** The live keys with their values, in the order of `keys()`. */
  *entries<T>(): IterableIterator<[key: string, value: T]> {
    const { table } = this.store;
    for (const key of this.keys()) yield [key, table.values[table.slots.get(key)!] as T];
  }

  /** Milliseconds left for each key: `Infinity` for no expiry, `undefined` if it is missing. */
  remainingLife(keys: string[]): (number | undefined)[] {
    return keys.map((key) => this.itemStats(key)?.remainingLife);
  }

  /** The hits and remaining life of `key`, or `undefined` if it has no live entry. */
  itemStats(key: string): IMemoryItemStats | undefined {
    const { table } = this.store;
    const slot = table.slots.get(key);
    if (slot === undefined) return undefined;
    const remainingLife = table.expiries[slot] - Date.now();
    return remainingLife > 0 ? { hits: table.hitsOf(slot), remainingLife } : undefined;
  }

  /** How much the storage holds, and how much it has dropped by itself. */
  stats(): IMemoryStats {
    const { table, evictions, expirations } = this.store;
    const bytes = table.sizes ? table.bytes : sampleBytes(table);
    return { entries: table.size, bytes, evictions, expirations };
  }

  /** Listens for entries dropped to make room or because they expired. */
  onEvict(listener: (eviction: IEviction) => void): Unsubscribe {
    return this.store.listeners.add(listener);
  }

  /** Listens for values that were too large to keep. */
  onProblem(listener: (error: Error) => void): Unsubscribe {
    return this.problems.listen(listener);
  }

  private write(key: string, content: unknown, life: number): void {
    if (typeof key !== 'string') throw invalidOption('a key', 'a string', key);
    if (content === undefined || life <= 0) return void this.delete(key);
    const { maxBytes } = this.settings;
    const bytes = this.store.table.sizes ? this.weigh(key, content) : 0;
    if (bytes <= maxBytes) return this.store.put(key, content, life, bytes);
    // Not an error: a small tier in front of a large one is meant to pass such values on.
    this.delete(key);
    this.problems.report(new CacheRefusalError(`a value over maxBytes (${maxBytes}) was not kept`));
  }

  private weigh(key: string, content: unknown): number {
    try {
      return measure(key, content, this.settings);
    } catch (refusal) {
      this.delete(key);
      throw refusal;
    }
  }

  private capped(life: number | undefined): number {
    return Math.min(life ?? Infinity, this.settings.longestLife);
  }

  private liveSlot(key: string): number | undefined {
    const slot = this.store.table.slots.get(key);
    return slot !== undefined && this.isLive(slot) ? slot : undefined;
  }

  private isLive(slot: number): boolean {
    const expiry = this.store.table.expiries[slot];
    return expiry === Infinity || expiry > Date.now();
  }
}
