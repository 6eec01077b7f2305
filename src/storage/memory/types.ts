import type { Duration } from '../../support/duration.js';

/**
 * Which entry makes room in a full storage.
 *
 * - `'adaptive'`: resists scans and loops, and turns into LRU when recency is what counts.
 * - `'lru'`: the one unused for longest.
 * - `'lfu'`: the one used least often.
 * - `'fifo'`: the one added first.
 * - `'ttl'`: the one that expires soonest.
 */
export type EvictionPolicy = 'adaptive' | 'lru' | 'lfu' | 'fifo' | 'ttl';

/** Options of `MemoryStorage`. Without `max` and `maxBytes` it is unbounded. */
export interface IMemoryStorageOptions {
  /** The most entries to hold. Memory is taken as they arrive, not in advance. */
  max?: number;
  /** The most bytes to hold, by `sizeOf` or the built-in estimate. A larger value is not kept. */
  maxBytes?: number;
  /**
   * An entry's size in bytes, asked once for each write. Under a strategy too, `value` is what
   * you cached. Default: an estimate for the key and everything that the value refers to.
   */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- only the caller knows the type
  sizeOf?: (value: any, key: string) => number;
  /** The longest that any entry lives, whatever its write asks for. Default: no limit. */
  ttl?: Duration;
  /** Which entry makes room. Default: `'adaptive'`. */
  policy?: EvictionPolicy;
}

/** What `MemoryStorage.stats()` returns. */
export interface IMemoryStats {
  /** Entries held, expired ones that await the sweep included. */
  entries: number;
  /** Their estimated size. Without `maxBytes` or `sizeOf` it is worked out from a sample. */
  bytes: number;
  /** Live entries dropped to make room. */
  evictions: number;
  /** Entries dropped because they had expired. */
  expirations: number;
}

/** What `MemoryStorage.itemStats(key)` returns. */
export interface IMemoryItemStats {
  /** Reads that found the entry. Overwriting a live entry keeps the count. */
  hits: number;
  /** Milliseconds until it expires, or `Infinity`. */
  remainingLife: number;
}
