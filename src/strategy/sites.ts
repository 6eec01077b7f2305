// Working out a site: all that is the same for every call from one place.
import { warnIfMilliseconds } from '../telemetry/milliseconds.js';
import { withoutDroppedWork } from './background.js';
import type { Engine } from './engine.js';
import { hasPlainHits, hooksFor } from './features/index.js';
import { Limiters } from './load/limiter.js';
import { current, defaultsChanges, type ISite } from './load/site.js';
import { changed, type ISettings } from './model/settings.js';
import { complaintAbout } from './option-names.js';
import type { ILoadOptions } from './options.js';
import { withOptions, withoutAsyncPolicies } from './settings.js';

/** The cached method or function that a site belongs to. */
export interface ISiteOwner {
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

/** The cache that a site is on. */
interface IHome {
  readonly engine: Engine;
  readonly defaults: ISettings;
  /** Its calls must go through a subclass, so the shortcut answers none. */
  readonly subclass?: object;
}

const NEVER = -1;

/** Works out a site. Its loads share the strategy's limits unless its method names its own. */
export function createSite(
  home: IHome,
  options: ILoadOptions | undefined,
  isSync: boolean,
  of?: ISiteOwner,
): ISite {
  const { engine } = home;
  const { telemetry, tiers, limiters, feeds } = engine;
  let defaults = isSync ? withoutAsyncPolicies(home.defaults) : home.defaults;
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
  const isPlain = hasPlainHits(settings) && settings.requiredTags === undefined && !home.subclass;
  const hooks = hooksFor(settings, { tiers, flights: engine.flights, feeds });
  return {
    settings,
    meter: telemetry.meters.ofMethod(of?.label, tiers.all[0]?.counters),
    limiter: (hasOwnLimits ? Limiters.of(of.method) : limiters).for(settings),
    hooks: home.subclass ? { ...hooks, quick: undefined } : hooks,
    isSync,
    madeIn: defaultsChanges.count,
    plainIn: isPlain ? defaultsChanges.count : NEVER,
    remake: () => createSite(home, options, isSync, of),
    label: of?.label ?? 'getOrSet',
    method: of?.method,
    options,
  };
}

/** `site` with `options` laid over its own, as a subclass's override may have changed them. */
export function siteWith(
  { tiers, flights, feeds }: Engine,
  site: ISite,
  options: object | undefined,
): ISite {
  const settings = withOptions(current(site).settings, options ?? {});
  const hooks = { ...hooksFor(settings, { tiers, flights, feeds }), quick: undefined };
  return { ...site, settings, hooks, plainIn: NEVER };
}
