// When a flight may be answered with the value that its load is to replace.
import { ignore } from '../../support/maybe-async.js';
import { foregroundTimer } from '../../support/timers.js';
import { endOf, expiryOf } from '../entry.js';
import type { Flight } from '../read-path/flight.js';
import type { Job } from '../read-path/job.js';
import type { Tier } from '../tiers/tier.js';

/**
 * Answers `flight` with its old value, if it expired less than `window` milliseconds ago and has
 * not been invalidated. The flight goes on, to load the new one. It counts as a hit on `tier`,
 * or as a miss if the caller had to wait first.
 */
export function serveOld(
  flight: Flight,
  window: number,
  now: number,
  tier: Tier | null = null,
): boolean {
  const { old } = flight;
  if (!old) return false;
  const until = Math.min(expiryOf(old) + window, endOf(old));
  if (now >= until || !flight.vouchesFor(old)) return false;
  if (flight.hasAnswer) return true;
  flight.judge(tier, now);
  flight.answerWith(old, until, now);
  return true;
}

/** `softTimeout`: from now, callers with an old value at hand wait only that long. */
export function startSoftTimeout(job: Job): void {
  const { softTimeout } = job.site.settings;
  if (softTimeout === undefined || job.cancelSoftTimeout) return;
  job.cancelSoftTimeout = foregroundTimer(softTimeout, () => {
    for (const flight of job.flights) if (!flight.isFinal) serveOld(flight, Infinity, Date.now());
  });
}

/** A caller now waits for a load that began in the background. */
export function resumeWaiting(flight: Flight): void {
  const { job } = flight;
  job.cancelSoftTimeout?.();
  job.cancelSoftTimeout = undefined;
  startSoftTimeout(job);
  // The timers of a background load would let the process exit before they fire.
  const { timeout, rateLimit, lock } = job.site.settings;
  if (timeout < Infinity || rateLimit || lock) flight.onAnswer(foregroundTimer(Infinity, ignore));
}
