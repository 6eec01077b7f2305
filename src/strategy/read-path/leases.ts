import type { ILease } from '../../storage/coordinator.js';
import { ignore, type MaybePromise } from '../../support/maybe-async.js';
import { backgroundTimer, foregroundTimer } from '../../support/timers.js';
import type { Tier } from '../tiers/tier.js';
import type { Flight } from './flight.js';
import type { Job } from './job.js';

/**
 * Takes a lease on `tier` for each flight. `next` gets those that may go on, with a lease or, if
 * the tier failed, without one; and those whose key another process has locked.
 */
export function lease<R>(
  job: Job,
  tier: Tier,
  flights: Flight[],
  lock: boolean,
  next: (free: Flight[], locked: Flight[]) => MaybePromise<R>,
): MaybePromise<R> {
  const wanted = flights.filter(({ isVoid }) => !isVoid);
  if (wanted.length === 0) return next(flights, []);
  const { guard, fence, space, index } = tier;
  const deadline = tier.deadline.forBatch(wanted.length);
  const copiesEntries = job.purpose === 'touch' || index + 1 < job.engine.tiers.length;
  const request = { lock, watchTags: copiesEntries || job.site.settings.tags !== undefined };
  const keys = wanted.map(({ key }) => space + key);
  let granting: Promise<(ILease | undefined)[]> | undefined;
  return job.ask(
    tier,
    'write',
    () => guard.request('write', deadline, () => (granting = fence!.lease(keys, request))),
    (leases) => {
      if (!leases) {
        // A lock that is granted after the deadline would otherwise be held by nobody.
        granting?.then((late) => fence!.release(late.filter((it) => it !== undefined)), ignore);
        return next(flights, []);
      }
      wanted.forEach((flight, i) => ((flight.leases ??= [])[index] = leases[i]));
      if (!lock) return next(flights, []);
      const locked = new Set(wanted.filter((_, i) => !leases[i]));
      return next(
        flights.filter((flight) => !locked.has(flight)),
        [...locked],
      );
    },
  );
}

const FIRST_POLL_MS = 10;
const LONGEST_POLL_MS = 50;

/** Waits before looking again. Polling needs no message to arrive, so no waiter is ever lost. */
export function pauseForLock(
  job: Job,
  flights: Flight[],
  round: number,
  lookAgain: () => void,
): void {
  // A holder whose loader hangs keeps its lock, so a caller with a `timeout` loads for itself.
  job.lockWaitEndsAt ??= Date.now() + job.site.settings.timeout;
  if (Date.now() >= job.lockWaitEndsAt || job.engine.isClosed) job.takesLock = false;
  const timer = flights.every(({ hasAnswer }) => hasAnswer) ? backgroundTimer : foregroundTimer;
  timer(Math.min(FIRST_POLL_MS * (round + 1), LONGEST_POLL_MS), lookAgain);
}
