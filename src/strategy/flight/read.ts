// The pipeline's read step: what one tier has for some flights.
import type { ICacheEntry } from '../../storage/contract.js';
import { andThen, isThenable, type MaybePromise } from '../../support/maybe-async.js';
import { expiryOf, fits, withMeta, type IFoundEntry } from '../model/entry.js';
import { Reading, type Found } from '../tier/read.js';
import type { Tier } from '../tier/tier.js';
import { counts, type Call } from './call.js';
import type { Flight } from './flight.js';
import { hooksOf, valueFor } from './hooks.js';
import { leasingRead } from './leases.js';
import { entryOf } from './outcome.js';
import { keepStale } from './stale.js';
import { countCallers } from './tally.js';
import { copyBack } from './write-back.js';

const FOR_LOAD = { keepsLapsed: true };
const FOR_READ = { removesEnded: true };
/** How many of the latest reads make up a tier's `missRate`, roughly. */
const RATE_SPAN = 64;
const NONE: Flight[] = [];

const hasKey = (flight: Flight): boolean => flight.hasKey;
const keyOf = (flight: Flight): string => flight.key;

/** What `tier` has for each of the flights that have a key; `undefined` if it was not read. */
export function read(call: Call, tier: Tier, flights: Flight[]): MaybePromise<Found | undefined> {
  if (!call.reads) return undefined;
  const asked = flights.every(hasKey) ? flights : flights.filter(hasKey);
  if (asked.length === 0) return undefined;
  if (tier.index === 0) call.readTurn = tier.fence?.turn?.();
  const fetch = leasingRead(call, tier, asked);
  const options = fetch ? { fetch } : call.loader ? FOR_LOAD : FOR_READ;
  const answer = call.budget.ask(tier, new Reading(tier, asked.map(keyOf), options));
  const { found } = hooksOf(call.site);
  return found ? andThen(answer, (it) => it && found(it, call, tier)) : answer;
}

/** Answers the flights that `found` has a fresh entry for, and returns the others. */
export function answerHits(tier: Tier, flights: Flight[], found: Found | undefined): Flight[] {
  if (!found) return flights;
  const { call } = flights[0];
  const { settings } = call.site;
  // An isolated load is not stored, so it would refresh nothing.
  const mayRefresh = call.loader !== undefined && !call.isIsolated;
  let now = 0;
  let next = 0;
  let hitCount = 0;
  for (const flight of flights) {
    if (!flight.hasKey) continue;
    let entry = found[next++];
    if (call.loader) tier.missRate += ((entry ? 0 : 1) - tier.missRate) / RATE_SPAN;
    if (entry && !fits(entry, settings)) entry = undefined;
    // Callers may have joined since one of its tags or dependencies was invalidated.
    if (entry && call.tiers.changedSince(flight.key, entry, flight.since)) entry = undefined;
    const expiry = entry && !entry.hasLapsed ? expiryOf(entry) : 0;
    if (entry && (now ||= Date.now()) < expiry) tier.counters.hits++;
    else if (flight.phase !== 'awaitingLock') tier.counters.misses++;
    if (!entry) continue;
    if (now >= expiry - (mayRefresh ? settings.refreshAhead : 0)) {
      if (mayRefresh) keepStale(flight, tier, entry, now);
      continue;
    }
    flight.endSearchWith(entry);
    countCallers(flight, tier, now);
    flight.settle('value', valueFor(entry, call.site));
    hitCount++;
  }
  if (hitCount === 0) return flights;
  const hits =
    hitCount === flights.length ? flights : flights.filter(({ isSearching }) => !isSearching);
  if (!tier.storage.isShared) counts.localAnswers++;
  hooksOf(call.site).hit?.(hits, tier, now);
  backFill(call, tier, hits, now);
  return hits === flights ? NONE : flights.filter(({ isSearching }) => isSearching);
}

/** Copies the entries that `tier` answered `hits` with to the tiers before it, and ends them. */
function backFill(call: Call, tier: Tier, hits: Flight[], now: number): void {
  if (tier.index > 0) for (const flight of hits) flight.toWrite = copyOf(flight, tier, now);
  const written = tier.index > 0 && copyBack(call, hits, tier);
  if (isThenable(written)) call.tiers.track(written.then(() => hits.forEach((it) => it.end())));
  else for (const flight of hits) flight.end();
}

function copyOf(flight: Flight, tier: Tier, now: number): ICacheEntry | undefined {
  const found = flight.entry as IFoundEntry;
  if (found.isUnconfirmed) return undefined;
  const entry = found.isValueOnly ? entryOf(flight, found.content, now) : found;
  if (!entry) return undefined;
  const { meta } = entry;
  // A writer whose clock is ahead must not lengthen the copy's life.
  const life = meta && meta.createdAt > now ? { ...meta, createdAt: now } : meta;
  return withMeta(entry, life, tier.mayDecode(found) && !found.rebuiltFrom);
}
