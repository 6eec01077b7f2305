// A strategy's own reads and writes: check the input, try the shortcut, then take the one path.
import type { ICacheEntry, ICacheItem } from '../storage/contract.js';
import type { MaybePromise } from '../support/maybe-async.js';
import { setItems } from './invalidation.js';
import type { ILoadOptions } from './options.js';
import { getOne, getOneSync, NO_ARGS } from './read-path/calls.js';
import type { Loader } from './read-path/job.js';
import { hasPlainHits } from './settings.js';
import type { View } from './view.js';

/** `getItem` and `getOrSet`. */
export function get(
  view: View,
  key: string,
  loader: Loader | undefined,
  options: ILoadOptions | undefined,
): Promise<unknown> {
  try {
    const storedKey = view.storedKey(key);
    const held = peek(view, storedKey, options);
    if (held) return Promise.resolve(held.content);
    return getOne(view.engine, view.siteFor(options), storedKey, loader, NO_ARGS, held === null);
  } catch (error) {
    return Promise.reject(error);
  }
}

/** `getItemSync` and `getOrSetSync`. */
export function getSync(
  view: View,
  key: string,
  loader: Loader | undefined,
  options: ILoadOptions | undefined,
): unknown {
  view.engine.assertSynchronous();
  const site = view.siteFor(options, true);
  const storedKey = view.storedKey(key);
  const held = peek(view, storedKey, options);
  if (held) return held.content;
  return getOneSync(view.engine, site, storedKey, loader, NO_ARGS, held === null);
}

/** `setItem`, `setItems` and `setItemSync`. */
export function set(
  view: View,
  items: ICacheItem[],
  options: ILoadOptions | undefined,
  isSync: boolean,
): MaybePromise<void> {
  const stored = items.map((item) => ({ key: view.storedKey(item?.key), content: item.content }));
  return setItems(view.engine, view.siteFor(options, isSync), stored, NO_ARGS);
}

/** A hit needs to know only that the options ask nothing of it, so they are not merged. */
function peek(
  { engine, site }: View,
  storedKey: string,
  options: ILoadOptions | undefined,
): ICacheEntry | null | undefined {
  if (!site.hasPlainHits || (options && !hasPlainHits(options))) return undefined;
  const held = engine.peek(storedKey, Date.now());
  if (held) site.meter.instantHits++;
  return held;
}
