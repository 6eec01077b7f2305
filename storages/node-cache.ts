import type NodeCache from 'node-cache';
import { requirePeer } from '../src/platform/node.js';
import { deepCopy } from '../src/support/deep-copy.js';
import type { IStorageCapabilities } from '../src/storage/contract.js';
import { parseDuration, type Duration } from '../src/support/duration.js';
import { CacheRefusalError, invalidOption } from '../src/support/errors.js';
import { InProcessStorage } from './local/in-process-storage.js';

/** The options of `node-cache`. Those not described here are accepted and have no effect. */
export interface INodeCacheStorageOptions extends Omit<
  NodeCache.Options,
  'stdTTL' | 'checkperiod'
> {
  /** The longest that an entry lives, in seconds. Default, and 0: no limit. */
  stdTTL?: Duration;
  /** Seconds between sweeps for expired entries; 0 turns them off. Default: 600. */
  checkperiod?: Duration;
  /** With this many live entries, a new key is refused. Default, and -1: no limit. */
  maxKeys?: number;
  /** Whether values are copied on their way in and out. Default: `true`. */
  useClones?: boolean;
}

/** node-cache keeps its entries in a plain object, where `constructor` and `__proto__` are taken. */
const SLOT = ':';
/** `setTimeout` fires at once when asked to wait more than 24 days. */
const LONGEST_PERIOD_MS = 2_000_000_000;

/**
 * Keeps values in a `node-cache`.
 *
 * @example
 * const cache = new ExpirationStrategy(new NodeCacheStorage({ stdTTL: 100, maxKeys: 1000 }));
 */
export class NodeCacheStorage extends InProcessStorage implements IStorageCapabilities {
  /** The tier's name in reports and statistics. */
  readonly name: string = 'node-cache';
  private readonly cache: NodeCache;
  private readonly maxKeys: number;
  private readonly clones: boolean;
  /** No entry expires before this, so a full cache need not be searched for room on every write. */
  private firstExpiry = Infinity;

  constructor(options: INodeCacheStorageOptions = {}) {
    super(options.stdTTL, 'stdTTL');
    const { checkperiod = 600, maxKeys = -1, useClones = true } = options;
    if (typeof maxKeys !== 'number' || Number.isNaN(maxKeys)) {
      throw invalidOption('maxKeys', 'a number', maxKeys);
    }
    this.maxKeys = maxKeys < 0 ? Infinity : maxKeys;
    this.clones = useClones;
    const period = Math.min(parseDuration(checkperiod, 'checkperiod'), LONGEST_PERIOD_MS);
    const Library = requirePeer<typeof NodeCache>('node-cache', 'NodeCacheStorage');
    // Its own maxKeys refuses an overwrite too, and its own copies break typed arrays.
    this.cache = new Library({ checkperiod: period / 1000, useClones: false });
    this.cache.on('expired', (slot: string) => {
      this.evictions.emit({ key: slot.slice(SLOT.length), reason: 'expired' });
    });
  }

  /** The value under `key`. */
  getItem<T>(key: string): T | undefined {
    const value = this.cache.get<T>(SLOT + key);
    return this.clones ? deepCopy(value) : value;
  }

  /** Removes every entry. */
  clear(): void {
    this.cache.flushAll();
  }

  /** The live keys that start with the literal text `prefix`. */
  keys(prefix = ''): string[] {
    return this.cache
      .keys()
      .filter((slot) => slot.startsWith(SLOT + prefix) && this.cache.has(slot))
      .map((slot) => slot.slice(SLOT.length));
  }

  /** Milliseconds left for each key: `Infinity` for no expiry, `undefined` if it is missing. */
  remainingLife(keys: string[]): (number | undefined)[] {
    return keys.map((key) => {
      const expiry = this.cache.getTtl(SLOT + key);
      return expiry === undefined ? undefined : (expiry || Infinity) - Date.now();
    });
  }

  /** Stops the sweeps, whose timer would otherwise keep the entries in memory. */
  close(): void {
    this.cache.close();
  }

  protected store(key: string, content: unknown, milliseconds: number): void {
    const slot = SLOT + key;
    if (this.isFull() && !this.cache.has(slot) && !this.makeRoom()) {
      throw refusal(`it holds maxKeys (${this.maxKeys}) live entries`);
    }
    try {
      this.cache.set(slot, this.clones ? deepCopy(content) : content, milliseconds / 1000);
    } catch {
      this.remove(key);
      throw refusal('the value cannot be copied; set useClones: false');
    }
    if (milliseconds > 0) this.firstExpiry = Math.min(this.firstExpiry, Date.now() + milliseconds);
  }

  protected remove(key: string): void {
    this.cache.del(SLOT + key);
  }

  private isFull(): boolean {
    return this.cache.getStats().keys >= this.maxKeys;
  }

  private makeRoom(): boolean {
    if (this.firstExpiry <= Date.now()) {
      // Asking for an expired entry removes it.
      this.firstExpiry = this.cache
        .keys()
        .reduce((first, slot) => Math.min(first, this.cache.getTtl(slot) || Infinity), Infinity);
    }
    return !this.isFull();
  }
}

function refusal(reason: string): CacheRefusalError {
  return new CacheRefusalError(`tiercache: NodeCacheStorage did not store a value: ${reason}`);
}

export default NodeCacheStorage;
