// Starting an entry's life again, for `touchItem` and for entries that slide.
import { all, andThen, type MaybePromise } from '../../support/maybe-async.js';
import { expiryOf, metaOf, withinLife, withMeta } from '../model/entry.js';
import { Reading, type Found } from '../tier/read.js';
import type { Tier } from '../tier/tier.js';
import { stampsOf } from '../tier/versions.js';
import { Call } from './call.js';
import type { FlightTable } from './flight-table.js';
import { lease } from './leases.js';
import { writeTo, type IFlightWrite } from './write-back.js';

/**
 * Starts the life of each key's fresh entry again, for `ttl` milliseconds or else its own, and
 * tells whether there was any. Each tier renews only its own copy, under a lease as for a load, so
 * nothing invalidated comes back.
 */
export function renew(
  table: FlightTable,
  { tiers, site }: Pick<Call, 'tiers' | 'site'>,
  keys: string[],
  ttl?: number,
): MaybePromise<boolean> {
  const call = new Call(tiers, site, 'renew', undefined, []);
  const flights = keys.map((key, i) => table.open(call, key, i));
  let hasFound = false;
  const rewrite = (tier: Tier, found: Found = []): MaybePromise<unknown> => {
    const now = Date.now();
    const writes: IFlightWrite[] = [];
    found.forEach((entry, i) => {
      const flight = flights[i];
      if (!entry || now >= expiryOf(entry)) return;
      hasFound = true;
      if (entry.isUnconfirmed || entry.isValueOnly || !flight.isCurrent(entry)) return;
      const old = entry.meta || { ttl: Infinity, stale: 0 };
      const renewed = withinLife(withMeta(entry, metaOf(now, ttl ?? old.ttl, old.stale)), now);
      const [key, lease] = [flight.key, flight.leases?.[tier.index]];
      const pins = tier.fence && stampsOf(tier.space + key, entry);
      writes.push({ flight, key, entry: renewed, lease, pins });
    });
    return writeTo(call, tier, writes, false);
  };
  const renewals = tiers.writable.map((tier) =>
    andThen(tier.fence && lease(call, tier, flights, false), () =>
      andThen(call.budget.ask(tier, new Reading(tier, keys)), (found) => rewrite(tier, found)),
    ),
  );
  return andThen(all(renewals), () => {
    for (const flight of flights) flight.end();
    return hasFound;
  });
}
