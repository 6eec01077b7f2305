// Counts each caller of a flight once, as a hit or a miss, and tells the listeners.
import { expiryOf } from '../model/entry.js';
import type { Tier } from '../tier/tier.js';
import type { Call } from './call.js';
import type { Flight } from './flight.js';

/** Counts the callers so far as hits on `tier`, or with `null` as misses, unless they have been. */
export function countCallers(flight: Flight, tier: Tier | null, now: number): void {
  if (flight.foundIn !== undefined) return;
  flight.foundIn = tier;
  // A listener may join, and is then counted as it does.
  const joiners = flight.joiners?.slice();
  count(flight, flight.call, now);
  if (!joiners) return;
  // Those who came too late for a mere read will ask again, and are counted then.
  const isOnlyRead = !flight.isSearching || !flight.call.loader;
  for (const call of joiners)
    if (!(isOnlyRead && flight.isDoubtedBy(call))) countShared(flight, call, now);
}

/** Counts the waiting callers as ones who got an expired value. */
export function countStale({ call, joiners = [] }: Flight): void {
  for (const { site } of [call, ...joiners]) site.meter.staleHits++;
}

/** Counts `call`, which has just joined `flight`. */
export function countJoiner(flight: Flight, call: Call): void {
  const { meter } = call.site;
  const now = flight.answer === 'none' ? 0 : call.askedAt;
  if (flight.foundIn !== undefined) countShared(flight, call, now);
  if (flight.entry && now >= expiryOf(flight.entry)) meter.staleHits++;
}

function countShared(flight: Flight, call: Call, now: number): void {
  call.site.meter.deduplicated++;
  count(flight, call, now);
}

function count(flight: Flight, { site: { meter }, tiers }: Call, now: number): void {
  const { key, foundIn: tier, entry = flight.stale } = flight;
  const { hit, miss } = tiers.telemetry.events;
  if (tier) {
    meter.hits++;
    if (!hit.active) return;
    hit.emit({ key, tier: tier.name, isStale: now >= expiryOf(entry!), method: meter.method });
  } else {
    meter.misses++;
    if (miss.active) miss.emit({ key, method: meter.method });
  }
}
