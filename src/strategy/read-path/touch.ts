import { all, andThen, isThenable, type MaybePromise } from '../../support/maybe-async.js';
import type { Engine } from '../engine.js';
import { expiryOf, metaOf, withMeta } from '../entry.js';
import type { ISite } from '../site.js';
import { readTier } from '../tiers/read.js';
import type { Tier } from '../tiers/tier.js';
import { Job } from './job.js';
import { lease } from './leases.js';
import { writeTo, type IFlightPut } from './write-back.js';

/**
 * Starts the life of each key's fresh entry again, for `ttl` milliseconds or else its own, and
 * tells whether there was any. Each tier renews only its own copy, under the same fences as a
 * load, so nothing invalidated comes back.
 */
export function touch(
  engine: Engine,
  site: ISite,
  keys: string[],
  ttl: number | undefined,
): MaybePromise<boolean> {
  const job = new Job(engine, site, 'touch', undefined, []);
  const flights = keys.map((key, i) => job.open(key, i));
  let hasFound = false;
  const renew = (tier: Tier): MaybePromise<unknown> =>
    job.ask(
      tier,
      'read',
      () => readTier(tier, keys),
      (found) => {
        const now = Date.now();
        const puts: IFlightPut[] = [];
        found?.forEach((entry, i) => {
          const flight = flights[i];
          if (!entry || now >= expiryOf(entry)) return;
          hasFound = true;
          if (entry.isProvisional || entry.isBare || !flight.vouchesFor(entry)) return;
          const old = entry.meta || { ttl: Infinity, stale: 0 };
          const renewed = withMeta(entry, metaOf(now, ttl ?? old.ttl, old.stale));
          puts.push({ flight, key: flight.key, entry: renewed });
        });
        return writeTo(job, tier, () => puts);
      },
    );
  const renewals = engine.writable.map((tier) =>
    tier.fence ? lease(job, tier, flights, false, () => renew(tier)) : renew(tier),
  );
  return andThen(all(renewals), () => {
    for (const flight of flights) job.close(flight);
    return hasFound;
  });
}

/** Renews `keys` without making the caller wait. */
export function renewInBackground(engine: Engine, site: ISite, keys: string[]): void {
  const renewed = touch(engine, site, keys, undefined);
  if (isThenable(renewed)) engine.track(renewed);
}
