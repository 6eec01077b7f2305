import { byKey } from '../../src/codec/text-writes.js';
import type {
  ICacheItem,
  ICacheOptions,
  IEviction,
  IMultiSynchronousCacheType,
  ISynchronousCacheType,
} from '../../src/storage/contract.js';
import { lifetimeOf } from '../../src/storage/lifetime.js';
import { parseDuration, type Duration } from '../../src/support/duration.js';
import { invalidOption } from '../../src/support/errors.js';
import { Listeners, type Unsubscribe } from '../../src/support/listeners.js';

/** What the adapters for in-process cache libraries share: lifetimes, deletes and batches. */
export abstract class InProcessStorage
  implements ISynchronousCacheType, IMultiSynchronousCacheType
{
  /** Every method answers at once. */
  readonly isSynchronous = true as const;
  protected readonly evictions = new Listeners<IEviction>();
  private readonly longestLife: number;

  /** `ttl` is the upper bound that the option `optionName` sets; both libraries take 0 as none. */
  constructor(ttl: Duration | undefined, optionName: string) {
    this.longestLife = parseDuration(ttl ?? 0, optionName) || Infinity;
    if (this.longestLife < 0) throw invalidOption(optionName, 'zero or more', ttl);
  }

  /** The value under `key`. */
  abstract getItem<T>(key: string): T | undefined;

  /** Removes every entry. */
  abstract clear(): void;

  /** Stores `content`; `undefined` deletes the key. A refusal removes the key's old value. */
  setItem<T>(key: string, content: T | undefined, options?: ICacheOptions): void {
    const life = Math.min(lifetimeOf(options) ?? Infinity, this.longestLife);
    if (content === undefined || life <= 0) this.remove(key);
    else this.store(key, content, life === Infinity ? 0 : life);
  }

  /** The values under `keys`. */
  getItems<T>(keys: string[]): { [key: string]: T | undefined } {
    return byKey(
      keys,
      keys.map((key) => this.getItem(key)),
    );
  }

  /** Stores or deletes each item. A refused item stops no other, and is thrown at the end. */
  setItems<T>(values: ICacheItem<T>[], options?: ICacheOptions): void {
    const failures: unknown[] = [];
    for (const { key, content } of values) {
      try {
        this.setItem(key, content, options);
      } catch (failure) {
        failures.push(failure);
      }
    }
    if (failures.length > 0) throw failures[0];
  }

  /** Listens for entries dropped to make room or because they expired. */
  onEvict(listener: (eviction: IEviction) => void): Unsubscribe {
    return this.evictions.add(listener);
  }

  /** Keeps `content` for `milliseconds`; 0 is forever. */
  protected abstract store(key: string, content: unknown, milliseconds: number): void;

  protected abstract remove(key: string): void;
}
