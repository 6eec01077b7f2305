// Invalidating keys while keeping their values: `expireItem`, and the repeat after `replicaLag`.
import type { ICacheEntry } from '../storage/contract.js';
import { isSameData } from '../support/same-data.js';
import { attempt, ignore, type MaybePromise } from '../support/maybe-async.js';
import type { Invalidation } from './invalidation/invalidation.js';
import { current } from './load/site.js';
import { expiryOf, metaOf, Recorded, withMeta, type IFoundEntry } from './model/entry.js';
import { changed } from './model/settings.js';
import { earlierWrites, Put } from './put.js';
import { Reading, type Found } from './tier/read.js';
import { request } from './tier/request.js';
import type { Tier } from './tier/tier.js';
import { stampsOf } from './tier/versions.js';
import type { Door } from './view.js';

type Invalidate = (invalidation: Invalidation) => MaybePromise<void>;

const KEPT_STALE_MS = 30 * 86_400_000;
const MAX_TRIES = 10;

/** `expireItem`: writes the entry again, with its freshness over. */
export function expire(door: Door, key: string, invalidate: Invalidate): Promise<void> {
  return rewrite(door, [key], invalidate, false, (found, _, isRetry) => {
    // Whatever overtook the first try has ended the loads from before this call.
    if (isRetry && found && Date.now() >= expiryOf(found)) return 'done';
    // An entry that never expires does not record its stale windows.
    const { createdAt = Infinity, stale } = found?.meta || {
      stale: found && !found.isValueOnly && KEPT_STALE_MS,
    };
    if (!found || !stale) return undefined;
    const end = Math.min(Date.now(), expiryOf(found));
    const start = Math.min(createdAt, end);
    return metaOf(start, end - start, stale);
  });
}

/**
 * Invalidates `keys` again, as a loader may have read a lagging replica. An entry that was set by
 * hand, or that is still the one in `written`, did not come from such a loader, and stays.
 */
export function repeat(
  door: Door,
  keys: string[],
  written: Map<string, ICacheEntry | undefined> | undefined,
  invalidate: Invalidate,
): Promise<void> {
  return rewrite(door, keys, invalidate, true, (found, key) => {
    const own = written?.get(key);
    if (!found || found.isValueOnly) return undefined;
    const isOwn =
      own &&
      (own.meta && found.meta
        ? own.meta.createdAt === found.meta.createdAt
        : isSameData(own.content, found.content));
    return isOwn || found.recorded === Recorded.all ? found.meta : undefined;
  });
}

/** Writes each key's entry again with the life that `lifeOf` gives, or deletes it if that is none. */
async function rewrite(
  door: Door,
  keys: string[],
  invalidate: Invalidate,
  isRepeat: boolean,
  lifeOf: (
    found: IFoundEntry | undefined,
    key: string,
    isRetry: boolean,
  ) => ICacheEntry['meta'] | 'done' | undefined,
): Promise<void> {
  // The `ttl` is never used. Naming any keeps `entryFor` from applying a nested strategy's.
  const site = {
    ...current(door.site),
    settings: changed(door.site.settings, { ttl: 1, deferWrite: false }),
  };
  for (let tries = 0; tries < MAX_TRIES && keys.length > 0; tries++) {
    const put = new Put(door, site, keys, 'rewrite', invalidate);
    const { budget, tiers } = put.call;
    try {
      // An entry with tags reads as a miss until its write has been answered.
      await Promise.all([put.leased, earlierWrites(door, keys, 1)]);
      // The last tier is the least likely to have missed an invalidation.
      const tier = tiers.writable.filter((it) => !budget.hasFailed(it)).at(-1);
      const read = (from: Tier): MaybePromise<Found | undefined> =>
        // Nobody waits for a repeat, and the delete that follows a failure reports it.
        isRepeat
          ? attempt<Found | undefined>(
              () => request(from.guard.breaker, new Reading(from, keys)),
              ignore,
            )
          : budget.ask(from, new Reading(from, keys));
      const found = (tier && (await read(tier))) ?? [];
      const entries = new Map<string, ICacheEntry | undefined>();
      keys.forEach((key, i) => {
        const entry = found[i];
        const meta = lifeOf(entry, key, tries > 0);
        if (meta === 'done') return;
        entries.set(
          key,
          meta === undefined ? undefined : withMeta(entry!, meta, tier!.mayDecode(entry!)),
        );
        if (meta === undefined || !entry!.stamps) return;
        const pins = ((put.call.pins ??= [])[tier!.index] ??= new Map());
        for (const pair of stampsOf(tier!.space + key, entry!)) pins.set(...pair);
      });
      // The tiers in front may have shorter lives of their own, so they only lose their copies.
      if (isRepeat) put.onlyIn = tier;
      if (entries.size > 0) await put.write(entries);
    } finally {
      put.end();
    }
    keys = put.overtaken;
  }
  if (keys.length > 0) await invalidate({ kind: 'keys', keys });
}
