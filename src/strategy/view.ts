import type { IAnyStorage } from '../storage/contract.js';
import { getOrCreate, hasSameFields, trim } from '../support/collections.js';
import { asText, invalidOption } from '../support/errors.js';
import type { MaybePromise } from '../support/maybe-async.js';
import { warnIfMilliseconds } from '../telemetry/milliseconds.js';
import { Telemetry } from '../telemetry/telemetry.js';
import { Engine } from './engine.js';
import type { IBatchLoader, KeyLoader } from './flight/call.js';
import type { Invalidation } from './invalidation/invalidation.js';
import type { ISite } from './load/site.js';
import { nestedSpace, toStoredKey } from './model/key-space.js';
import { changed, DEFAULT_SETTINGS, type ISettings } from './model/settings.js';
import type { ILoadOptions, IStrategyOptions } from './options.js';
import { parseDeadline, parseWindow, refuseAsyncOptions, withOptions } from './settings.js';
import { createSite, siteWith } from './sites.js';
import { OUTER_VIEW, toTierSpecs } from './sources.js';
import type { Tier } from './tier/tier.js';

export { parseTags } from './model/settings.js';
export { checkOptions } from './settings.js';
export { createSite };

/** The way through the overridden methods of a subclass of `ExpirationStrategy`. */
export interface ISubclass {
  get(site: ISite, key: string, loader: KeyLoader, args: readonly unknown[]): unknown;
  getMany(
    site: ISite,
    keys: (string | undefined)[],
    loader: IBatchLoader,
    args: readonly unknown[],
  ): Promise<unknown[]>;
  set(site: ISite, key: string, value: unknown, args: readonly unknown[]): MaybePromise<unknown>;
  /** `false`: no public method stands for it. */
  invalidate(invalidation: Invalidation): MaybePromise<unknown> | false;
  storageFor(tier: Tier): IAnyStorage;
  /** Has the reads and writes of the strategy `namespace` go through the overrides too. */
  passOn(namespace: object): void;
}

/** A cache, and for a decorator the subclass whose methods its calls must go through. */
export type Door = Pick<View, 'engine' | 'site' | 'subclass'>;

/** Under this key, the options that a decorator hands to a subclass say which method they are of. */
export const SITE: unique symbol = Symbol.for('tiercache.v3.site');

/** The view that others use `source` through, if it is a strategy. */
export function viewOf(source: unknown): View | undefined {
  return (source as { [OUTER_VIEW]?(): View } | undefined)?.[OUTER_VIEW]?.();
}

const MAX_NAMESPACES = 1000;

/** An engine as seen through one namespace, with the defaults of its calls. */
export class View {
  /** Where direct calls without options come from. */
  readonly site: ISite;
  /** Kept so that `(self) => cache.namespace(self.tenant)` need not be bound anew on each call. */
  private namespaces: Map<string, View> | undefined;
  /** The strategy of a namespace, and the view that `viewOf` gives. Both are made on first use. */
  strategy: object | undefined = undefined;
  outer: View | undefined = undefined;
  /** On the root of a cache with `tenant`: the caller's namespace. It throws if there is none. */
  ofTenant: (() => View) | undefined = undefined;
  private syncSite: ISite | undefined;
  private recent: { options: Record<string, unknown>; count: number; site: ISite } | undefined;

  constructor(
    readonly engine: Engine,
    readonly space: string,
    readonly defaults: ISettings,
    site?: ISite,
    readonly subclass?: ISubclass,
  ) {
    this.site = site ?? createSite(this, undefined, false);
  }

  /** What a user's key is stored under. */
  storedKey(key: unknown): string {
    return toStoredKey(this.space, typeof key === 'string' ? key : asText(key, 'a key'));
  }

  /** The view of the namespace `name` inside this one. */
  nested(name: string): View {
    const views = (this.namespaces ??= new Map<string, View>());
    const known = views.get(name);
    if (known) return known;
    trim(views, MAX_NAMESPACES);
    const space = nestedSpace(this.space, name);
    return getOrCreate(views, name, () => new View(this.engine, space, this.defaults, this.site));
  }

  /** The site of a direct call. A loop passes equal options each time, so the last is kept. */
  siteFor(options: ILoadOptions | undefined, isSync = false): ISite {
    if (options === undefined || options === null) {
      return isSync ? (this.syncSite ??= createSite(this, undefined, true)) : this.site;
    }
    const of = (options as { [SITE]?: ISite })[SITE];
    if (of) return siteWith(this.engine, of, options);
    const { recent } = this;
    if (recent?.site.isSync === isSync && hasSameFields(options, recent.options, recent.count)) {
      return recent.site;
    }
    if (isSync) refuseAsyncOptions(options, 'this call');
    const site = createSite(this, options, isSync);
    this.recent = { options: { ...options }, count: Object.keys(options).length, site };
    return site;
  }
}

/** The view of a new strategy over `sources`. */
export function createStrategyView(
  sources: readonly unknown[],
  options: IStrategyOptions | undefined,
): View {
  if (typeof options !== 'object' && options !== undefined) {
    throw invalidOption('options', 'an object such as { ttl: 60 }', options);
  }
  const { storageTimeout, logger, replicaLag, waitUntil, ...defaults } = options ?? {};
  if (logger !== undefined && typeof logger?.warn !== 'function') {
    throw invalidOption('logger', 'an object with a warn method, such as console', logger);
  }
  if (waitUntil !== undefined && typeof waitUntil !== 'function') {
    throw invalidOption('waitUntil', 'a function', waitUntil);
  }
  const timeoutMs =
    storageTimeout === undefined ? undefined : parseDeadline(storageTimeout, 'storageTimeout');
  const lag = replicaLag === undefined ? undefined : parseWindow(replicaLag, 'replicaLag');
  if (lag === Infinity) throw invalidOption('replicaLag', 'a finite duration', replicaLag);
  const views = nestedViews(sources);
  const settings = withOptions(inheritedFrom(views[0]), defaults);
  const nested = views.map(({ engine }) => engine);
  const inner = nested.map(({ telemetry }) => telemetry);
  const specs = toTierSpecs(sources, { isBare: false, isReadOnly: false, timeoutMs });
  const telemetry = new Telemetry(logger ?? inner[0]?.logger, inner);
  const engine = new Engine(specs, telemetry, nested, lag, waitUntil);
  warnIfMilliseconds(engine.telemetry, defaults.ttl);
  return new View(engine, '', settings);
}

/**
 * The view of what a decorator was given in place of one strategy. Storages in the list are used
 * bare, and statistics, events and reports go to the first strategy in it.
 */
export function createListView(sources: readonly unknown[]): View {
  const views = nestedViews(sources);
  const nested = views.map(({ engine }) => engine);
  const specs = toTierSpecs(sources, { isBare: true, isReadOnly: false, timeoutMs: undefined });
  const telemetry = nested[0]?.telemetry ?? new Telemetry(undefined, []);
  return new View(new Engine(specs, telemetry, nested), '', inheritedFrom(views[0]));
}

/** What and how long to store stays with a nested strategy's own tiers; its policies carry over. */
function inheritedFrom(view: View | undefined): ISettings {
  if (!view) return DEFAULT_SETTINGS;
  return changed(view.defaults, { ttl: undefined, isCachedForever: false, cacheIf: undefined });
}

function nestedViews(sources: readonly unknown[]): View[] {
  return sources.map(viewOf).filter((view) => view !== undefined);
}
