import type { IAnyStorage } from '../../storage/contract.js';
import { atEndOfTick } from '../../support/end-of-tick.js';
import { andThen, type MaybePromise } from '../../support/maybe-async.js';
import { Rounds } from '../../support/rounds.js';
import { Call, type IBatchLoader, type KeyLoader } from '../flight/call.js';
import type { Invalidation } from '../invalidation/invalidation.js';
import type { Loader } from '../load/timeout.js';
import { takeIntercept } from '../load/scope.js';
import type { ISite } from '../load/site.js';
import { toUserKey } from '../model/key-space.js';
import { isWanted } from '../model/new-entry.js';
import type { ILoadOptions } from '../options.js';
import type { Tier } from '../tier/tier.js';
import { SITE, View, type ISubclass } from '../view.js';
import { tierThrough } from './as-tier.js';
import { METHOD_NAMES, Overrides, WRITES, type IWritten, type Methods } from './overrides.js';
import { standInsFor } from './stand-ins.js';

const standIns = new WeakSet<object>();

/**
 * Makes the overrides of `strategy` run, and returns the view that decorators and other strategies
 * are to use: `view` itself if there are none. `base` is the prototype with the library's methods.
 */
export function honourOverrides(strategy: object, base: object, view: View): View {
  const [own, ours] = [strategy as Methods, base as Methods];
  const names = METHOD_NAMES.filter((name) => own[name] !== ours[name] && !standIns.has(own[name]));
  if (names.length === 0) return view;
  const overrides = new Overrides(own, new Set(names), view.engine);
  const bound = Object.fromEntries(METHOD_NAMES.map((name) => [name, ours[name].bind(strategy)]));
  for (const [name, value] of Object.entries(standInsFor(overrides, view, bound as Methods))) {
    if (!value || overrides.names.has(name as keyof Methods)) continue;
    standIns.add(value);
    Reflect.defineProperty(strategy, name, { value, writable: true, configurable: true });
  }
  return new View(view.engine, view.space, view.defaults, view.site, new Subclass(overrides, view));
}

/** A decorator's calls, made through the public methods of a subclass. */
class Subclass implements ISubclass {
  private readonly tiers = new WeakMap<Tier, IAnyStorage>();

  constructor(
    private readonly overrides: Overrides,
    private readonly view: View,
  ) {}

  get(site: ISite, key: string, loader: KeyLoader, args: readonly unknown[]): unknown {
    const name = site.isSync ? 'getOrSetSync' : 'getOrSet';
    const { strategy } = this.overrides;
    const options = optionsOf(site, args);
    if (!loader.prepare) return strategy[name](this.userKey(key), loader, options);
    // An override may wrap the loader, so its `prepare` goes inside.
    let mayStore = true;
    const load: Loader = (context) =>
      andThen(
        loader.prepare!(this.callFor(site, loader, [])),
        (may) => ((mayStore = may), loader(context)),
      );
    const cacheIf = (value: unknown): boolean => mayStore && isWanted(value, site.settings);
    return strategy[name](this.userKey(key), load, { ...options, cacheIf });
  }

  /** Each key goes through by itself, and the loads that start in one tick become one. */
  getMany(
    site: ISite,
    keys: (string | undefined)[],
    loader: IBatchLoader,
    args: readonly unknown[],
  ): Promise<unknown[]> {
    const batches = new Rounds<number, Map<number, unknown>>(
      () => new Promise<void>(atEndOfTick),
      async (indexes) => {
        const values = await loader.load(indexes, this.callFor(site, loader, args));
        return new Map(indexes.map((index, place) => [index, values[place]]));
      },
    );
    const load = async (index: number): Promise<unknown> => (await batches.add(index)).get(index);
    let prepared: MaybePromise<boolean> | undefined;
    const prepare: KeyLoader['prepare'] =
      loader.prepare && ((call) => (prepared ??= loader.prepare!(call)));
    return Promise.all(
      keys.map((key, i) =>
        key === undefined
          ? load(i)
          : this.get(
              site,
              key,
              Object.assign(() => load(i), { prepare }),
              args,
            ),
      ),
    );
  }

  set(site: ISite, key: string, value: unknown, args: readonly unknown[]): MaybePromise<unknown> {
    const { overrides } = this;
    const own = this.userKey(key);
    const real = overrides.first(...WRITES) ? own : overrides.renamed(own);
    return andThen(real, (it = own) =>
      overrides.strategy.setItem(it, value, optionsOf(site, args)),
    );
  }

  invalidate(invalidation: Invalidation): MaybePromise<unknown> | false {
    const { strategy } = this.overrides;
    switch (invalidation.kind) {
      case 'keys':
        return strategy.deleteItems(
          [...invalidation.keys, ...(invalidation.aliases ?? [])].map((key) => this.userKey(key)),
        );
      case 'tags':
        return strategy.invalidateTags(invalidation.tags);
      case 'prefix':
        return invalidation.prefix === this.view.space
          ? strategy.clear()
          : strategy.deleteByPrefix(this.userKey(invalidation.prefix));
      default:
        return false;
    }
  }

  storageFor(tier: Tier): IAnyStorage {
    if (!this.tiers.has(tier)) this.tiers.set(tier, tierThrough(this.overrides, this.view, tier));
    return this.tiers.get(tier)!;
  }

  passOn(namespace: object): void {
    const { overrides } = this;
    const { getItem, setItem } = namespace as Methods;
    const through: Partial<Record<keyof Methods, unknown>> = {
      async getItem(key: string, options: unknown) {
        const base = (real: string): unknown => getItem.call(namespace, real, options);
        return overrides.read(key, takeIntercept('read') ?? base);
      },
      async setItem(key: string, content: unknown, options: unknown) {
        const base = (it: IWritten): unknown =>
          setItem.call(namespace, it.key, it.content, it.options);
        const write = takeIntercept('write') ?? base;
        await andThen(overrides.written(key, content, options), (it) => it && write(it));
      },
    };
    Object.assign(namespace, through);
  }

  private callFor(site: ISite, loader: KeyLoader | IBatchLoader, args: readonly unknown[]): Call {
    return new Call(this.view.engine.tiers, site, 'get', loader, args);
  }

  private userKey(storedKey: string): string {
    return toUserKey(this.view.space, storedKey)!;
  }
}

/** The options that a decorator was given, as a direct call takes them. */
function optionsOf(site: ISite, args: readonly unknown[]): ILoadOptions {
  const options = { ...site.options, [SITE]: site } as ILoadOptions;
  const { tags } = site.settings;
  if (typeof tags === 'function') options.tags = (value) => tags(value, ...args) as string[];
  return options;
}
