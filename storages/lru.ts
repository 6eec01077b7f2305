import type { LRUCache } from 'lru-cache';
import { requirePeer } from '../src/platform/node.js';
import type { IStorageCapabilities } from '../src/storage/contract.js';
import { estimateBytes } from '../src/storage/memory/estimate-bytes.js';
import { Problems } from '../src/storage/problems.js';
import type { Duration } from '../src/support/duration.js';
import { CacheRefusalError, invalidOption } from '../src/support/errors.js';
import type { Unsubscribe } from '../src/support/listeners.js';
import { InProcessStorage } from './local/in-process-storage.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- lets callbacks name their value's type
type LibraryOptions = LRUCache.OptionsBase<string, any, unknown>;

/** These would let an entry outlive the `ttl` of its write. */
const EXACT_EXPIRY = { allowStale: false, noUpdateTTL: false, ttlResolution: 0 };

/** The options of `lru-cache`, with `ttl` in seconds. One of `max` and `maxSize` is required. */
export interface ILRUStorageOptions extends Omit<
  LibraryOptions,
  'ttl' | keyof typeof EXACT_EXPIRY
> {
  /** The longest that an entry lives, in seconds. Default, and 0: no limit. */
  ttl?: Duration;
  /** The most that all entries may weigh: by `sizeCalculation`, or else in estimated bytes. */
  maxSize?: number;
}

/**
 * Keeps values by reference in an `lru-cache`.
 *
 * @example
 * const cache = new ExpirationStrategy(new LRUStorage({ max: 500, ttl: 300 }));
 */
export class LRUStorage extends InProcessStorage implements IStorageCapabilities {
  /** The tier's name in reports and statistics. */
  readonly name: string = 'lru';
  private readonly problems = new Problems();
  private readonly cache: LRUCache<string, NonNullable<unknown>>;

  constructor(options: ILRUStorageOptions) {
    super(options?.ttl, 'ttl');
    const { max, maxSize, maxEntrySize, sizeCalculation, disposeAfter } = options ?? {};
    const isCount = Number.isSafeInteger(max) && max! > 0;
    if (!isCount && (max || maxSize === undefined)) {
      throw invalidOption('max', 'a positive whole number, unless only maxSize is set', max);
    }
    const library = requirePeer<{ LRUCache: typeof LRUCache }>('lru-cache', 'LRUStorage');
    const isWeighed = Boolean(maxSize || maxEntrySize);
    this.cache = new library.LRUCache({
      ...options,
      ...EXACT_EXPIRY,
      // Each write brings its own lifetime.
      ttl: 0,
      sizeCalculation: sizeCalculation ?? (isWeighed ? estimateEntry : undefined),
      disposeAfter: (value, key, reason) => {
        if (reason === 'evict') this.evictions.emit({ key, reason: 'capacity' });
        if (reason === 'expire') this.evictions.emit({ key, reason: 'expired' });
        disposeAfter?.(value, key, reason);
      },
    } as LRUCache.Options<string, NonNullable<unknown>, unknown>);
  }

  /** The value under `key`. */
  getItem<T>(key: string): T | undefined {
    return this.cache.get(key) as T | undefined;
  }

  /** Removes every entry. */
  clear(): void {
    this.cache.clear();
  }

  /** The live keys that start with the literal text `prefix`. */
  keys(prefix = ''): string[] {
    return [...this.cache.keys()].filter((key) => key.startsWith(prefix));
  }

  /** Milliseconds left for each key: `Infinity` for no expiry, `undefined` if it is missing. */
  remainingLife(keys: string[]): (number | undefined)[] {
    return keys.map((key) => {
      const life = this.cache.getRemainingTTL(key);
      return life > 0 ? Math.ceil(life) : undefined;
    });
  }

  /** Listens for values that were too large to keep. */
  onProblem(listener: (error: Error) => void): Unsubscribe {
    return this.problems.listen(listener);
  }

  protected store(key: string, content: unknown, milliseconds: number): void {
    const value = content as NonNullable<unknown>;
    if (!this.cache.sizeCalculation) return void this.cache.set(key, value, { ttl: milliseconds });
    const status: { maxEntrySizeExceeded?: true } = {};
    try {
      this.cache.set(key, value, { ttl: milliseconds, status });
    } catch {
      this.remove(key);
      throw refusal('sizeCalculation threw, or did not return a positive whole number');
    }
    if (!status.maxEntrySizeExceeded) return;
    this.problems.report(refusal('it is over maxSize or maxEntrySize'));
  }

  protected remove(key: string): void {
    this.cache.delete(key);
  }
}

function estimateEntry(value: unknown, key: string): number {
  return Math.ceil(estimateBytes(key) + estimateBytes(value));
}

function refusal(reason: string): CacheRefusalError {
  return new CacheRefusalError(`tiercache: LRUStorage did not store a value: ${reason}`);
}

export default LRUStorage;
