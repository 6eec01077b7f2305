import { checkItems } from '../storage/items.js';
import { MemoryTier } from '../storage/memory/memory-tier.js';
import { settingsOf } from '../storage/memory/settings.js';
import type { CacheTiers, IfSynchronous, TierTypes } from '../storage/tier-types.js';
import { parseDuration, type Duration } from '../support/duration.js';
import { asList, asText, invalidOption } from '../support/errors.js';
import type { Unsubscribe } from '../support/listeners.js';
import type { ICacheEvents } from '../telemetry/events.js';
import type { IHealth } from '../telemetry/health.js';
import { statsOf, type ICacheStats } from '../telemetry/stats.js';
import { getMany, handOut, invalidate, NO_ARGS } from './calls.js';
import { read, readSync, set } from './direct-calls.js';
import { openRecord } from './features/dependencies.js';
import { renew } from './flight/renewal.js';
import { healthOf, inspect, listKeys, type IEntryInfo } from './inspect.js';
import { takeIntercept } from './load/scope.js';
import type { ILoadContext, Loader } from './load/timeout.js';
import { parseTags } from './model/settings.js';
import type {
  IGetOrSetOptions,
  ILoadOptions,
  ISetItem,
  IStrategyOptions,
  ReadOptions,
  SyncLoadOptions,
} from './options.js';
import { expire } from './rewrite.js';
import { createStrategyView } from './sources.js';
import { honourOverrides } from './subclass/subclass.js';
import { OUTER_VIEW, VIEW, type View } from './view.js';

const DEFAULT_MAX = 10_000;

/**
 * A cache over one tier or a list, fastest first. Reads fall through the tiers, and a hit is
 * copied to the earlier ones for the life that it has left. A failing tier is a reported miss to
 * a read; a set or an invalidation that cannot reach one rejects, and is made good later.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- so that the bare name fits any
export class ExpirationStrategy<Tiers extends CacheTiers = any> {
  /** For the compiler only: it tells from this whether every tier is synchronous. */
  declare readonly tierTypes?: TierTypes<Tiers>;
  /** @internal */
  readonly [VIEW]: View;

  /** A cache over a memory tier of 10,000 entries. */
  constructor();
  /**
   * @param tiers Storages, other strategies or `readOnly(…)` tiers. An empty list only dedupes.
   * @param defaults Options for every call, and the strategy's own.
   */
  constructor(tiers: Tiers, defaults?: IStrategyOptions);
  constructor(...given: [tiers?: Tiers, defaults?: IStrategyOptions]) {
    // An `undefined` that was passed is more likely a storage that is missing.
    const [tiers, defaults] =
      given.length > 0 ? given : [new MemoryTier(settingsOf({ max: DEFAULT_MAX }))];
    this[VIEW] = createStrategyView(Array.isArray(tiers) ? tiers : [tiers], defaults);
    if (new.target !== ExpirationStrategy)
      honourOverrides(this, ExpirationStrategy.prototype, this[VIEW]);
  }

  /** @internal Overrides are looked for again, as class fields show only now. */
  [OUTER_VIEW](): View {
    const view = this[VIEW];
    return (view.outer ??= honourOverrides(this, ExpirationStrategy.prototype, view));
  }

  /** The fresh value under `key`, or `undefined`. */
  getItem<T>(key: string, options?: ReadOptions<NoInfer<T>>): Promise<T | undefined> {
    return read(this[VIEW], key, undefined, readOptions(options)) as Promise<T | undefined>;
  }

  /** The value under `key`; on a miss, what `loader` gives. Concurrent calls share one load. */
  getOrSet<T>(
    key: string,
    loader: (context: ILoadContext<T>) => T | PromiseLike<T>,
    options?: IGetOrSetOptions<NoInfer<T>>,
  ): Promise<T> {
    if (typeof loader !== 'function') return Promise.reject(notALoader(loader));
    return read(this[VIEW], key, loader as Loader, options) as Promise<T>;
  }

  /** The fresh values under `keys`. Each tier is asked once, for what is still missing. */
  async getItems<T>(
    keys: string[],
    options?: ReadOptions<NoInfer<T>>,
  ): Promise<{ [key: string]: T | undefined }> {
    const view = this[VIEW];
    const distinct = [...new Set(asList(keys, 'keys').map((key) => asText(key, 'a key')))];
    const intercept = takeIntercept('read');
    if (intercept) return { [distinct[0]]: (await intercept(distinct[0])) as T };
    const stored = distinct.map((key) => view.storedKey(key));
    const values = await getMany(
      view,
      view.siteFor(readOptions(options)),
      stored,
      undefined,
      NO_ARGS,
    );
    return Object.fromEntries(distinct.map((key, i) => [key, handOut(values[i], view.site) as T]));
  }

  /** Stores `content` in every tier; `undefined` deletes the key. */
  async setItem<T = unknown>(
    key: string,
    content: T | undefined,
    options?: ILoadOptions<T, []>,
  ): Promise<void> {
    await set(this[VIEW], [{ key, content }], options, false);
  }

  /** Stores or deletes each item, with one request to each tier. */
  async setItems<T = unknown>(values: ISetItem<T>[], options?: ILoadOptions<T, []>): Promise<void> {
    await set(this[VIEW], checkItems(values), options, false);
  }

  /** Whether `key` has a fresh value. It is not counted as a hit, copied or renewed. */
  async hasItem(key: string): Promise<boolean> {
    return (await inspect(this[VIEW], this[VIEW].storedKey(key), true)) !== undefined;
  }

  /** Deletes `key`, and revokes any load of it that is under way. */
  async deleteItem(key: string): Promise<void> {
    await invalidate(this[VIEW], { kind: 'keys', keys: [this[VIEW].storedKey(key)] });
  }

  /** Deletes each key. */
  async deleteItems(keys: string[]): Promise<void> {
    const view = this[VIEW];
    const stored = asList(keys, 'keys').map((key) => view.storedKey(key));
    await invalidate(view, { kind: 'keys', keys: stored });
  }

  /** Ends the freshness of `key` and revokes its loads, but leaves its value for the stale windows. */
  async expireItem(key: string): Promise<void> {
    const view = this[VIEW];
    await expire(view, view.storedKey(key), (it) => invalidate(view, it));
  }

  /** Starts the life of `key` again, for `ttl` or else its own. Tells whether it had a value. */
  async touchItem(key: string, ttl?: Duration): Promise<boolean> {
    const view = this[VIEW];
    const ms = ttl === undefined ? undefined : parseDuration(ttl, 'ttl');
    if (ms !== undefined && ms <= 0) {
      const hadValue = (await inspect(view, view.storedKey(key))) !== undefined;
      await invalidate(view, { kind: 'keys', keys: [view.storedKey(key)] });
      return hadValue;
    }
    const { flights, tiers } = view.engine;
    return renew(flights, { tiers, site: view.site }, [view.storedKey(key)], ms);
  }

  /** The tier, age, remaining life and tags of the fresh entry under `key`. */
  async inspect(key: string): Promise<IEntryInfo | undefined> {
    return inspect(this[VIEW], this[VIEW].storedKey(key));
  }

  /** The keys with a fresh value that start with `prefix`. Nested namespaces are left out. */
  keys(prefix = ''): AsyncIterable<string> {
    return listKeys(this[VIEW].engine, this[VIEW].space, asText(prefix, 'prefix'));
  }

  /** Drops every entry that has one of `tags`, here and in nested namespaces, on any storage. */
  async invalidateTags(tags: readonly string[]): Promise<void> {
    const { space } = this[VIEW];
    await invalidate(this[VIEW], { kind: 'tags', space, tags: parseTags(tags, 'tags') });
  }

  /**
   * Called in a load with `dependencies`, makes that entry and those around it, in any namespace,
   * depend on these `tags` of this cache. Elsewhere it does nothing.
   */
  dependOnTags(tags: readonly string[]): void {
    const [{ engine, space }, parsed] = [this[VIEW], parseTags(tags, 'tags')];
    openRecord()?.addTags(engine.tiers, space, parsed);
  }

  /** Deletes the keys that start with the literal text `prefix`. Every tier must list its keys. */
  async deleteByPrefix(prefix: string): Promise<void> {
    const stored = this[VIEW].storedKey(asText(prefix, 'prefix'));
    await invalidate(this[VIEW], { kind: 'prefix', prefix: stored });
  }

  /** Removes everything in this cache or namespace, nested namespaces included. */
  async clear(): Promise<void> {
    await invalidate(this[VIEW], { kind: 'prefix', prefix: this[VIEW].space });
  }

  /** `getItem` over synchronous tiers. */
  getItemSync<T>(
    this: this & IfSynchronous<Tiers>,
    key: string,
    options?: ReadOptions<NoInfer<T>>,
  ): T | undefined {
    return readSync(this[VIEW], key, undefined, readOptions(options)) as T | undefined;
  }

  /** `getOrSet` over synchronous tiers, with a synchronous loader. */
  getOrSetSync<T>(
    this: this & IfSynchronous<Tiers>,
    key: string,
    loader: (context: ILoadContext<T>) => T,
    options?: SyncLoadOptions<NoInfer<T>, []>,
  ): T {
    if (typeof loader !== 'function') throw notALoader(loader);
    return readSync(this[VIEW], key, loader as Loader, options) as T;
  }

  /** `setItem` over synchronous tiers. */
  setItemSync<T = unknown>(
    this: this & IfSynchronous<Tiers>,
    key: string,
    content: T | undefined,
    options?: SyncLoadOptions<T, []>,
  ): void {
    this[VIEW].engine.tiers.assertSynchronous(true);
    void set(this[VIEW], [{ key, content }], options, true);
  }

  /** `deleteItem` over synchronous tiers. */
  deleteItemSync(this: this & IfSynchronous<Tiers>, key: string): void {
    this[VIEW].engine.tiers.assertSynchronous(true);
    void set(this[VIEW], [{ key, content: undefined }], undefined, true);
  }

  /** A view with keys and tags of its own. It shares this cache's tiers, events and statistics. */
  namespace(name: string): ExpirationStrategy<Tiers> {
    const view = this[VIEW].nested(asText(name, 'a namespace'));
    return (view.strategy ??= namespaceOf(this, view)) as ExpirationStrategy<Tiers>;
  }

  /** Listens for `event`, and returns the function that stops it. */
  on<Event extends keyof ICacheEvents>(
    event: Event,
    listener: (details: ICacheEvents[Event]) => unknown,
  ): Unsubscribe {
    const { telemetry, tiers } = this[VIEW].engine;
    return telemetry.on(event, listener, () => tiers.all.map((tier) => tier.forwardEvictions()));
  }

  /** What the cache has done: in all, by tier and by decorated method. */
  stats(): ICacheStats {
    const { telemetry, feeds } = this[VIEW].engine;
    return statsOf(telemetry.meters, feeds);
  }

  /** Starts the statistics again from zero. */
  resetStats(): void {
    this[VIEW].engine.telemetry.meters.reset();
  }

  /** The state of each tier. It asks no server, so it suits a readiness endpoint. */
  health(): IHealth {
    return healthOf(this[VIEW].engine);
  }

  /**
   * Finishes deferred writes and closes the storages; clients that you passed in stay open. It is
   * idempotent and works in an outage. On a namespace it only finishes the writes.
   */
  close(): Promise<void> {
    const { engine, space } = this[VIEW];
    return space === '' ? engine.close() : engine.tiers.whenWritten();
  }
}

/** @internal A strategy over a view that already exists. */
export function strategyOf(view: View): ExpirationStrategy {
  return Object.assign(Object.create(ExpirationStrategy.prototype), { [VIEW]: view });
}

/** The strategy of a namespace, with the overrides of `parent`. */
function namespaceOf(parent: ExpirationStrategy, view: View): ExpirationStrategy {
  const strategy = strategyOf(view);
  parent[OUTER_VIEW]().subclass?.passOn(strategy);
  strategy[OUTER_VIEW]();
  return strategy;
}

/** `keys.map(cache.getItem, cache)` passes an index here. */
function readOptions(options: ReadOptions | undefined): ReadOptions | undefined {
  return typeof options === 'object' ? options : undefined;
}

function notALoader(loader: unknown): TypeError {
  return invalidOption('loader', 'a function', loader);
}
