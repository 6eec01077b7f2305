// `sliding`: a hit starts the entry's life again. The entry says so, for readers without the option.
import type { ICacheEntry } from '../../storage/contract.js';
import { attempt, isThenable } from '../../support/maybe-async.js';
import { renew } from '../flight/renewal.js';
import { metaOf, withMeta } from '../model/entry.js';
import type { ISettings } from '../model/settings.js';
import type { TierStack } from '../tier/stack.js';
import { write } from '../tier/write.js';
import type { Feature } from './feature.js';

/** This share of `ttl` must pass between renewals, or the larger one with an asynchronous tier. */
const SHORTEST_INTERVAL = 0.001;
const RENEWAL_INTERVAL = 0.1;

/** See `Feature`. */
export const sliding: Feature = (settings, { tiers, flights }) => ({
  quick(entry, key, now) {
    if (!entry.slides && !settings.sliding) return entry;
    // The entry's times are those of the storage, which the pipeline translates.
    if (tiers.all[0].guard.facade.clockShift(now) !== 0) return undefined;
    return !isDue(tiers, entry, now) || renewAtOnce(tiers, settings, key, entry, now)
      ? entry
      : undefined;
  },
  hit(hits, _, now) {
    let due: string[] | undefined;
    for (const { key, entry } of hits) {
      const slides = entry!.slides ?? settings.sliding;
      if (slides && !flights.renewalOf(key) && isDue(tiers, entry!, now)) (due ??= []).push(key);
    }
    const renewed = due && renew(flights, hits[0].call, due);
    if (isThenable(renewed)) tiers.track(renewed);
  },
  store: settings.sliding ? (entry) => Object.assign(entry, { slides: true as const }) : undefined,
});

function isDue({ writable }: TierStack, { meta }: ICacheEntry, now: number): boolean {
  if (meta === false || now - meta.createdAt <= meta.ttl * SHORTEST_INTERVAL) return false;
  if (now - meta.createdAt > meta.ttl * RENEWAL_INTERVAL) return true;
  for (const { guard } of writable) if (guard.facade.isAsync !== false) return false;
  return true;
}

/** In one synchronous tier nothing can come between the read and the write, so it needs no flight. */
function renewAtOnce(
  tiers: TierStack,
  settings: ISettings,
  key: string,
  entry: ICacheEntry,
  now: number,
): boolean {
  const { meta } = entry;
  const [tier] = tiers.writable;
  if (tiers.all.length > 1 || !tier || !meta || entry.freshUntil !== undefined) return false;
  const writes = [{ key, entry: withMeta(entry, metaOf(now, meta.ttl, meta.stale)) }];
  void attempt(
    () => write(tier, writes, settings),
    (error) => tier.report('write', error),
  );
  return true;
}
