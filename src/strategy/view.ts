import { getOrCreate, trim } from '../support/collections.js';
import { asText } from '../support/errors.js';
import type { Engine } from './engine.js';
import { nestedSpace, toStoredKey } from './key-space.js';
import type { ILoadOptions } from './options.js';
import type { Limiters } from './policies/limiter.js';
import {
  hasPlainHits,
  refuseAsyncOptions,
  withOptions,
  withoutAsyncPolicies,
  type ISettings,
} from './settings.js';
import type { ICaller, ISite } from './site.js';

/** The property under which a strategy keeps its view: the shape that it is recognised by. */
export const VIEW: unique symbol = Symbol.for('tiercache.v1.view');

/** The view of `source`, if it is a strategy. */
export function viewOf(source: unknown): View | undefined {
  return (source as { [VIEW]?: View } | undefined)?.[VIEW];
}

const MAX_NAMESPACES = 1000;

/** An engine as seen through one namespace, with the defaults of its calls. */
export class View {
  /** Where direct calls without options come from. */
  readonly site: ISite;
  /** Kept so that `(self) => cache.namespace(self.tenant)` need not be bound anew on each call. */
  private namespaces: Map<string, View> | undefined;
  private syncSite: ISite | undefined;
  private recent: { options: Record<string, unknown>; count: number; site: ISite } | undefined;

  constructor(
    readonly engine: Engine,
    readonly space: string,
    readonly defaults: ISettings,
    site?: ISite,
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
    trim(views, MAX_NAMESPACES);
    const space = nestedSpace(this.space, name);
    return getOrCreate(views, name, () => new View(this.engine, space, this.defaults, this.site));
  }

  /** The site of a direct call. A loop passes equal options each time, so the last is kept. */
  siteFor(options: ILoadOptions | undefined, isSync = false): ISite {
    if (options === undefined || options === null) {
      return isSync ? (this.syncSite ??= this.createSite(undefined, true)) : this.site;
    }
    const { recent } = this;
    if (recent?.site.isSync === isSync && isSame(options, recent.options, recent.count)) {
      return recent.site;
    }
    if (isSync) refuseAsyncOptions(options, 'this call');
    const site = this.createSite(options, isSync);
    this.recent = { options: { ...options }, count: Object.keys(options).length, site };
    return site;
  }

  /** Works out a site. Its loads share the strategy's limits unless it has `limiters` of its own. */
  createSite(
    options: ILoadOptions | undefined,
    isSync: boolean,
    caller?: ICaller,
    limiters: Limiters = this.engine.limiters,
  ): ISite {
    const defaults = isSync ? withoutAsyncPolicies(this.defaults) : this.defaults;
    const settings = withOptions(defaults, options);
    const { telemetry, tiers } = this.engine;
    return {
      settings,
      meter: telemetry.meters.ofMethod(caller?.label, tiers[0]?.counters),
      limiter: limiters.for(settings),
      isSync,
      hasPlainHits: hasPlainHits(settings),
      caller,
    };
  }
}

/** Objects never count as the same: they may have been changed in place. */
function isSame(options: object, known: Record<string, unknown>, knownCount: number): boolean {
  let count = 0;
  for (const name in options) {
    const value = (options as Record<string, unknown>)[name];
    if (value !== known[name] || value === undefined || typeof value === 'object') return false;
    count++;
  }
  return count === knownCount && typeof options === 'object';
}
