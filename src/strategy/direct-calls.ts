// What a strategy's own methods do before they go through the door: check the input, find the site.
import type { ICacheEntry } from '../storage/contract.js';
import { invalidOption } from '../support/errors.js';
import type { MaybePromise } from '../support/maybe-async.js';
import { oneShotKindOf } from '../support/one-shot.js';
import { warnIfMilliseconds } from '../telemetry/milliseconds.js';
import { get, getSync, invalidate, NO_ARGS, reload, shortcut } from './calls.js';
import { hasPlainHits } from './features/index.js';
import { entryAt } from './flight/outcome.js';
import type { Loader } from './load/timeout.js';
import { takeIntercept } from './load/scope.js';
import { current, defaultsChanges } from './load/site.js';
import { Recorded } from './model/entry.js';
import type { ISettings } from './model/settings.js';
import type { IGetOrSetOptions, ILoadOptions, ISetItem } from './options.js';
import { withOptions } from './settings.js';
import { SITE, type View } from './view.js';

/** `getItem` and `getOrSet`. */
export function read(
  view: View,
  key: string,
  loader?: Loader,
  options?: IGetOrSetOptions,
): Promise<unknown> {
  try {
    const intercept = takeIntercept('read');
    if (intercept) return Promise.resolve(intercept(key));
    const storedKey = view.storedKey(key);
    if (options?.force !== undefined && loader) return maybeForce(view, key, loader, options);
    const held = peek(view, storedKey, options);
    if (held) return Promise.resolve(held.content);
    return get(view, view.siteFor(options), storedKey, loader, NO_ARGS, held === null);
  } catch (error) {
    return Promise.reject(error);
  }
}

/** `getItemSync` and `getOrSetSync`. */
export function readSync(
  view: View,
  key: string,
  loader?: Loader,
  options?: ILoadOptions,
): unknown {
  const intercept = takeIntercept('read');
  if (intercept) return intercept(key);
  view.engine.tiers.assertSynchronous();
  const site = view.siteFor(options, true);
  const storedKey = view.storedKey(key);
  const held = shortcut(view.engine, site, storedKey, Date.now());
  return held ? held.content : getSync(view, site, storedKey, loader, NO_ARGS, held === null);
}

/** `setItem`, `setItems` and `setItemSync`. */
export function set(
  view: View,
  items: ISetItem[],
  options: ILoadOptions | undefined,
  isSync: boolean,
): MaybePromise<void> {
  const intercept = takeIntercept('write');
  if (intercept) return void intercept({ ...items[0], options });
  const site = current(view.siteFor(options, isSync));
  const { settings } = site;
  const now = Date.now();
  const entries = new Map<string, ICacheEntry | undefined>();
  const ownSettings = new Map<string, ISettings>();
  // Worked out before anything is written, as the user's functions may throw.
  for (const item of items) {
    const key = view.storedKey(item?.key);
    const own = item.ttl === undefined ? settings : withOptions(settings, { ttl: item.ttl });
    warnIfMilliseconds(view.engine.telemetry, item.ttl);
    const kind = oneShotKindOf(item.content);
    if (kind)
      view.engine.telemetry.warnOnce('write', `${kind} can be read only once, so it was not set.`);
    entries.set(
      key,
      kind
        ? undefined
        : entryAt({ ...site, settings: own }, item.content, NO_ARGS, now, Recorded.all),
    );
    if (own !== settings || ownSettings.has(key)) ownSettings.set(key, own);
  }
  return invalidate(view, { kind: 'sets', entries, settings, ownSettings });
}

async function maybeForce(
  view: View,
  key: string,
  loader: Loader,
  { force, ...options }: IGetOrSetOptions,
): Promise<unknown> {
  if (typeof force !== 'boolean') throw invalidOption('force', 'true or false', force);
  if (!force) return read(view, key, loader, options);
  return reload(view, view.siteFor(options), [view.storedKey(key)], loader);
}

/** A hit on which the options have no bearing is made without merging them. */
function peek(view: View, key: string, options?: ILoadOptions): ICacheEntry | null | undefined {
  const isPlain =
    !options ||
    (view.site.plainIn === defaultsChanges.count &&
      hasPlainHits(options) &&
      !(options as { [SITE]?: unknown })[SITE]);
  return shortcut(view.engine, isPlain ? view.site : view.siteFor(options), key, Date.now());
}
