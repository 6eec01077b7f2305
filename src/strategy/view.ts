import type { IAnyStorage } from '../storage/contract.js';
import { getOrCreate, hasSameFields, trim } from '../support/collections.js';
import { asText } from '../support/errors.js';
import type { MaybePromise } from '../support/maybe-async.js';
import { warnIfMilliseconds } from '../telemetry/milliseconds.js';
import { withoutDroppedWork } from './background.js';
import type { Engine } from './engine.js';
import { hasPlainHits, hooksFor } from './features/index.js';
import type { IBatchLoader, KeyLoader } from './flight/call.js';
import type { Invalidation } from './invalidation/invalidation.js';
import { Limiters } from './load/limiter.js';
import { current, defaultsChanges, type ISite } from './load/site.js';
import { nestedSpace, toStoredKey } from './model/key-space.js';
import { changed, type ISettings } from './model/settings.js';
import { complaintAbout } from './option-names.js';
import type { ILoadOptions } from './options.js';
import { refuseAsyncOptions, withOptions, withoutAsyncPolicies } from './settings.js';
import type { Tier } from './tier/tier.js';

export { parseTags } from './model/settings.js';
export { checkOptions } from './settings.js';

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

/** The cached method or function that a site belongs to. */
interface ISiteOwner {
  /** `Class:method`, for statistics. */
  readonly label: string;
  /** Tells the method from every other, its overrides included. */
  readonly method: object;
  /** Written into each entry if the key does not say which method it belongs to. */
  readonly owner: string | undefined;
  /** What all its entries are tagged with, beside what a `tags` function gives. */
  readonly groupTags: string[] | undefined;
  readonly newTag: ISettings['newTag'];
}

/** The property under which a strategy keeps its view. */
export const VIEW: unique symbol = Symbol.for('tiercache.v3.view');

/** The method that gives the view for others to use, which goes through any overrides. */
export const OUTER_VIEW: unique symbol = Symbol.for('tiercache.v3.outerView');

/** Under this key, the options that a decorator hands to a subclass say which method they are of. */
export const SITE: unique symbol = Symbol.for('tiercache.v3.site');

/** The view that others use `source` through, if it is a strategy. */
export function viewOf(source: unknown): View | undefined {
  return (source as { [OUTER_VIEW]?(): View } | undefined)?.[OUTER_VIEW]?.();
}

const MAX_NAMESPACES = 1000;
const NEVER = -1;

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
    /** Set on the view that decorators use, if their calls must go through overrides. */
    readonly subclass?: ISubclass,
  ) {
    this.site = site ?? this.createSite(undefined, false);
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
      return isSync ? (this.syncSite ??= this.createSite(undefined, true)) : this.site;
    }
    const of = (options as { [SITE]?: ISite })[SITE];
    if (of) return this.siteWith(of, options);
    const { recent } = this;
    if (recent?.site.isSync === isSync && hasSameFields(options, recent.options, recent.count)) {
      return recent.site;
    }
    if (isSync) refuseAsyncOptions(options, 'this call');
    const site = this.createSite(options, isSync);
    this.recent = { options: { ...options }, count: Object.keys(options).length, site };
    return site;
  }

  /** Works out a site. Its loads share the strategy's limits unless its method names its own. */
  createSite(options: ILoadOptions | undefined, isSync: boolean, of?: ISiteOwner): ISite {
    const { engine } = this;
    const { telemetry, tiers, limiters, feeds } = engine;
    let defaults = isSync ? withoutAsyncPolicies(this.defaults) : this.defaults;
    if (feeds.length > 0) defaults = changed(defaults, { dependencies: true });
    const merged = withoutDroppedWork(withOptions(defaults, options), tiers);
    const requiredTags = Array.isArray(merged.tags) ? merged.tags : of?.groupTags;
    const settings = of
      ? changed(merged, { owner: of.owner, requiredTags, newTag: of.newTag })
      : merged;
    for (const name in settings.passThrough) {
      const isCustom = tiers.writable.some(({ storage, fence }) => !storage.isInProcess && !fence);
      const complaint = complaintAbout(name, isCustom);
      if (complaint) telemetry.warnOnce('options', complaint);
    }
    warnIfMilliseconds(telemetry, options?.ttl);
    // A load that began before any had to queue may be the one that a slot's holder waits for.
    if (settings.concurrency < Infinity && !tiers.isClosed) engine.scopeHold.take();
    const hasOwnLimits = of && (options?.concurrency ?? options?.rateLimit) !== undefined;
    const isPlain = hasPlainHits(settings) && settings.requiredTags === undefined && !this.subclass;
    const hooks = hooksFor(settings, engine);
    return {
      settings,
      meter: telemetry.meters.ofMethod(of?.label, tiers.all[0]?.counters),
      limiter: (hasOwnLimits ? Limiters.of(of.method) : limiters).for(settings),
      hooks: this.subclass ? { ...hooks, quick: undefined } : hooks,
      isSync,
      madeIn: defaultsChanges.count,
      plainIn: isPlain ? defaultsChanges.count : NEVER,
      remake: () => this.createSite(options, isSync, of),
      label: of?.label ?? 'getOrSet',
      method: of?.method,
      options,
    };
  }

  /** `site` with `options` laid over its own, as a subclass's override may have changed them. */
  siteWith(site: ISite, options: object | undefined): ISite {
    const settings = withOptions(current(site).settings, options ?? {});
    const hooks = { ...hooksFor(settings, this.engine), quick: undefined };
    return { ...site, settings, hooks, plainIn: NEVER };
  }
}
