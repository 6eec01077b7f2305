import type {
  IAsynchronousCacheType,
  ICacheItem,
  ICacheOptions,
  IMultiIAsynchronousCacheType,
  IStorageCapabilities,
} from '../src/storage/contract.js';
import { checkOptionNames } from '../src/storage/option-names.js';
import { areProbes, honourOverrides, isProbe } from '../src/storage/overrides.js';
import { createListView } from '../src/strategy/sources.js';
import { strategyOf, type ExpirationStrategy } from '../src/strategy/expiration-strategy.js';
import type { Unsubscribe } from '../src/support/listeners.js';
import { RedisIOStorage, type IIORedisClient, type IRedisFamilyOptions } from './ioredis.js';
import { LRU_OPTION_NAMES } from './local/lru-library.js';
import { LRUStorage, type ILRUStorageOptions } from './lru.js';
import { OPTION_NAMES } from './redis-family/options.js';

const BARE = Symbol('bare');
const DEFAULT_MAX = 500;
const DEFAULT_TTL = 86_400;

/**
 * An `lru-cache` in front of Redis, whose local copies follow other processes' invalidations.
 * In a strategy it counts as those two tiers.
 */
export class LRUWithRedisStorage
  implements IAsynchronousCacheType, IMultiIAsynchronousCacheType, IStorageCapabilities
{
  /** The local tier and the shared one. */
  readonly layers: readonly [LRUStorage, RedisIOStorage];
  private readonly [BARE]: () => ExpirationStrategy;

  /**
   * @param options Those of `LRUStorage`, by default `{ max: 500, ttl: 86400 }`. `ttl` is also the
   * lifetime in Redis of a write that names none.
   * @param client An ioredis client, or a function that returns the current one.
   * @param redisOptions Those of `RedisIOStorage`. They may also be given among `options`.
   */
  constructor(
    options: ILRUStorageOptions & IRedisFamilyOptions,
    client: IIORedisClient | (() => IIORedisClient),
    redisOptions?: IRedisFamilyOptions,
  ) {
    const { max = options?.maxSize ? undefined : DEFAULT_MAX, ttl = DEFAULT_TTL } = options ?? {};

    const known = [...LRU_OPTION_NAMES.known, ...OPTION_NAMES];
    checkOptionNames(options, { ...LRU_OPTION_NAMES, storage: 'LRUWithRedisStorage', known });
    const layers = [
      new LRUStorage({ ...pick(options, LRU_OPTION_NAMES.known), max, ttl }),
      new RedisIOStorage(client, { maxAge: ttl, ...pick(options, OPTION_NAMES), ...redisOptions }),
    ] as const;
    this.layers = layers;
    // Made on first use: under a strategy, which takes `layers`, it is never needed.
    let bare: ExpirationStrategy | undefined;
    this[BARE] = () => (bare ??= strategyOf(createListView(layers)));
    honourOverrides(this, LRUWithRedisStorage.prototype);
  }

  /** The value under `key`, from memory or else from Redis. */
  getItem<T>(key: string): Promise<T | undefined> {
    return isProbe(key) ? Promise.resolve(undefined) : this[BARE]().getItem(key);
  }

  /** The values under `keys`. */
  getItems<T>(keys: string[]): Promise<{ [key: string]: T | undefined }> {
    return areProbes(keys) ? Promise.resolve({}) : this[BARE]().getItems(keys);
  }

  /** Stores `content` in both tiers; `undefined` deletes the key. */
  setItem<T>(key: string, content: T | undefined, options?: ICacheOptions): Promise<void> {
    return this[BARE]().setItem(key, content, options);
  }

  /** Stores or deletes each item. */
  setItems<T>(values: ICacheItem<T>[], options?: ICacheOptions): Promise<void> {
    return this[BARE]().setItems(values, options);
  }

  /** Empties the local tier, and removes this storage's keys from Redis. */
  clear(): Promise<void> {
    return this[BARE]().clear();
  }

  /** The keys that start with the literal text `prefix`. */
  keys(prefix?: string): AsyncIterable<string> {
    return this[BARE]().keys(prefix);
  }

  /** Listens for failures that no caller is told of. */
  onError(listener: (error: Error) => void): Unsubscribe {
    return this[BARE]().on('error', listener);
  }

  /** Ends the subscription. The client stays open. */
  close(): Promise<void> {
    return this[BARE]().close();
  }
}

function pick(options: object | undefined, names: readonly string[]): object {
  return Object.fromEntries(Object.entries(options ?? {}).filter(([name]) => names.includes(name)));
}

export default LRUWithRedisStorage;
