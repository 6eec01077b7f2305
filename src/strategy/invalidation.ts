// Sets, deletes and clears: all that promises "no later call sees the old value".
import type { ICacheItem } from '../storage/contract.js';
import type { CacheError } from '../support/errors.js';
import { all, andThen, attempt, isThenable, type MaybePromise } from '../support/maybe-async.js';
import type { Engine } from './engine.js';
import { tagKey, type Change } from './key-space.js';
import { entryFor, newEntry } from './new-entry.js';
import type { ISite } from './site.js';
import { tagClock } from './tiers/tag-log.js';
import type { Tier } from './tiers/tier.js';
import { invalidateKeys, invalidatePrefix } from './tiers/write.js';

/** Stores each item. One that is not to be stored still removes the key's old value. */
export function setItems(
  engine: Engine,
  site: ISite,
  items: ICacheItem[],
  args: readonly unknown[],
): MaybePromise<void> {
  const { settings } = site;
  const now = Date.now();
  // Worked out before anything is written, as the user's functions may throw.
  const entries = new Map(items.map((it) => [it.key, newEntry(it.content, site, args, now)]));
  const puts = engine.tiers.map((tier) =>
    [...entries].map(([key, entry]) => ({
      key,
      entry: entry && entryFor(tier, entry, settings, Infinity),
    })),
  );
  if (entries.size === 0) return;
  const context = { settings, since: tagClock.ticks };
  const done = invalidate(engine, 'write', { keys: [...entries.keys()] }, (tier, notBefore) =>
    invalidateKeys(tier, puts[tier.index], context, notBefore),
  );
  const { events } = engine.telemetry;
  for (const [key, entry] of entries) (entry ? events.set : events.delete).emit({ key });
  if (!settings.deferWrite || !isThenable(done) || [...entries.values()].includes(undefined)) {
    return done;
  }
  done.catch((failure: CacheError) => engine.telemetry.report(failure));
}

/** Deletes each key. */
export function deleteKeys(engine: Engine, keys: string[]): MaybePromise<void> {
  const done = erase(engine, keys);
  for (const key of keys) engine.telemetry.events.delete.emit({ key });
  return done;
}

/** Invalidates `tags` in the namespace `space` and those inside it. */
export function deleteTags(engine: Engine, space: string, tags: string[]): MaybePromise<void> {
  const done = erase(
    engine,
    tags.map((tag) => tagKey(space, tag)),
  );
  engine.telemetry.events.delete.emit({ tags });
  return done;
}

/** Deletes every key that starts with `prefix`; `''` clears. */
export function deletePrefix(engine: Engine, prefix: string): MaybePromise<void> {
  const unable = engine.writable.find((tier) => !tier.canDelete(prefix));
  if (unable) throw unable.cannotList('delete');
  const done = invalidate(engine, prefix === '' ? 'clear' : 'delete', { prefix }, (tier, after) =>
    invalidatePrefix(tier, prefix, after),
  );
  engine.telemetry.events.delete.emit({ prefix });
  return done;
}

function erase(engine: Engine, keys: string[]): MaybePromise<void> {
  if (keys.length === 0) return;
  const puts = keys.map((key) => ({ key, entry: undefined }));
  return invalidate(engine, 'delete', { keys }, (tier, notBefore) =>
    invalidateKeys(tier, puts, undefined, notBefore),
  );
}

/**
 * Voids what is in flight, then changes every tier, even if one fails. A fenced tier waits for
 * those behind it, or another process could fill it from them with the old value.
 */
function invalidate(
  engine: Engine,
  operation: string,
  change: Change,
  apply: (tier: Tier, notBefore: Promise<unknown> | undefined) => MaybePromise<unknown>,
): MaybePromise<void> {
  engine.forget(change);
  engine.localCopies.announce(change);
  let failure: CacheError | undefined;
  const pending: Promise<unknown>[] = [];
  for (let i = engine.writable.length - 1; i >= 0; i--) {
    const tier = engine.writable[i];
    const notBefore = tier.fence && pending.length > 0 ? Promise.all(pending) : undefined;
    const applied = attempt(
      () => apply(tier, notBefore),
      (error) => (failure = tier.failure(operation, error)),
    );
    if (isThenable(applied)) pending.push(applied);
  }
  const applied = all(pending);
  if (isThenable(applied)) engine.track(applied);
  return andThen(applied, () => {
    if (failure) throw failure;
  });
}
