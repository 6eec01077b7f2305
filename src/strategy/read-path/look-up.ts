// The first stage: down the tiers, until each flight has a fresh entry or none are left.
import { expiryOf, type IFoundEntry } from '../entry.js';
import { isDueForRenewal } from '../policies/sliding.js';
import { serveOld, startSoftTimeout } from '../policies/stale.js';
import { readTier, type Found } from '../tiers/read.js';
import type { Tier } from '../tiers/tier.js';
import { backFill } from './back-fill.js';
import type { Flight } from './flight.js';
import type { Job } from './job.js';
import { lease, pauseForLock } from './leases.js';
import { load } from './load.js';
import { renewInBackground } from './touch.js';

/** Takes `flights` through the tiers from `index` on, and those that remain to the loader. */
export function lookUp(job: Job, flights: Flight[], index: number): void {
  const tier = job.engine.tiers[index];
  if (!tier) return load(job, flights);
  read(job, tier, flights, true, (missing) => {
    // A lease comes before whatever could fill this tier: the loader, or a later tier.
    const mayBeFilled = job.loader !== undefined || index + 1 < job.engine.tiers.length;
    if (tier.fence && mayBeFilled) leaseAndGoOn(job, tier, missing, 0);
    else lookUp(job, missing, index + 1);
  });
}

function leaseAndGoOn(job: Job, tier: Tier, flights: Flight[], round: number): void {
  const goOn = (missing: Flight[]): void => lookUp(job, missing, tier.index + 1);
  const lock = job.takesLock && tier === job.engine.fenced[0];
  void lease(job, tier, flights, lock, (free, locked) => {
    if (!lock) return goOn(free);
    // The last holder may have stored the value between the read and the lock.
    if (free.length > 0) read(job, tier, free, false, goOn);
    if (locked.length === 0) return;
    pauseForLock(job, locked, round, () =>
      read(job, tier, locked, false, (missing) => leaseAndGoOn(job, tier, missing, round + 1)),
    );
  });
}

/** Reads `tier`, and calls `next` with the flights that it did not end, if there are any. */
function read(
  job: Job,
  tier: Tier,
  flights: Flight[],
  countsMisses: boolean,
  next: (missing: Flight[]) => void,
): void {
  const asked = job.hasUnread ? flights.filter(({ isRead }) => isRead) : flights;
  if (asked.length === 0) return next(flights);
  const keys = asked.map(({ key }) => key);
  void job.ask(
    tier,
    'read',
    () => readTier(tier, keys, !job.loader),
    (found) => {
      const hits = found ? take(job, tier, asked, found) : 0;
      if (found && countsMisses) tier.counters.misses += asked.length - hits;
      if (hits === 0) return next(flights);
      const missing = flights.filter(({ isFinal }) => !isFinal);
      if (missing.length > 0) next(missing);
    },
  );
}

/** Gives each flight what `tier` had for it, and returns how many entries were fresh. */
function take(job: Job, tier: Tier, flights: Flight[], found: Found): number {
  const { engine, site, loader } = job;
  const { refreshAhead, sliding } = site.settings;
  let now = 0;
  let fresh = 0;
  let answered: Flight[] | undefined;
  let renewals: string[] | undefined;
  for (let i = 0; i < flights.length; i++) {
    const flight = flights[i];
    const entry = found[i];
    // Callers may have joined since one of its tags was invalidated.
    if (!entry || (entry.tags && engine.tagsChanged(flight.key, entry.tags, flight.since)))
      continue;
    const expiry = expiryOf(entry);
    if ((now ||= Date.now()) < expiry) fresh++;
    if (now >= expiry - (loader ? refreshAhead : 0)) {
      if (loader) keepAsOld(flight, tier, entry, now);
      continue;
    }
    flight.source = entry;
    flight.isFinal = true;
    flight.judge(tier, now);
    flight.answerWith(entry, expiry, now);
    (answered ??= []).push(flight);
    if ((sliding || entry.slides) && isDueForRenewal(engine, flight.key, entry, now)) {
      (renewals ??= []).push(flight.key);
    }
  }
  tier.counters.hits += fresh;
  if (answered) backFill(job, tier, answered, now);
  if (renewals) renewInBackground(engine, site, renewals);
  return fresh;
}

/** An entry that is expired or about to be may answer for now, while the flight goes on. */
function keepAsOld(flight: Flight, tier: Tier, entry: IFoundEntry, now: number): void {
  if (flight.old && expiryOf(flight.old) >= expiryOf(entry)) return;
  flight.old = entry;
  const { job } = flight;
  if (!serveOld(flight, job.site.settings.staleWhileRevalidate, now, tier)) startSoftTimeout(job);
}
