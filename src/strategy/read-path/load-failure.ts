import { serveOld } from '../policies/stale.js';
import type { Flight } from './flight.js';
import type { Job } from './job.js';

/** `errorTtl`, and the back-off behind an old value: ends `flight` if it is too soon to retry. */
export function endsByPastFailure(flight: Flight): boolean {
  const { engine, site } = flight.job;
  const failure = flight.isVoid ? undefined : engine.failures.of(flight.key);
  if (!failure) return false;
  const now = Date.now();
  const isRemembered = now < failure.failedAt + site.settings.errorTtl;
  if (!isRemembered && now >= failure.retryAt) return false;
  if (!fallsBack(flight, now) && !isRemembered) return false;
  end(flight, true, failure.error);
  return true;
}

/** Ends `flights` after a load that failed or was turned away, with old values where allowed. */
export function fail(job: Job, flights: Flight[], error: unknown, isLoadersFault: boolean): void {
  const { engine, site } = job;
  const now = Date.now();
  let isSeenByCaller = false;
  for (const flight of flights) {
    const hasFallenBack = fallsBack(flight, now);
    if (!hasFallenBack) isSeenByCaller = true;
    const isWorthRemembering = hasFallenBack || site.settings.errorTtl > 0;
    if (isLoadersFault && isWorthRemembering && !flight.isVoid) remember(flight, error, now);
    end(flight, true, error);
  }
  if (isSeenByCaller) return;
  const what = `a load of ${site.caller?.label ?? 'getOrSet'} failed, so the old value was kept`;
  engine.telemetry.reportFailure('load', what, error);
}

function remember({ job, key, since }: Flight, error: unknown, now: number): void {
  const { engine } = job;
  const { tags } = job.site.settings;
  engine.failures.record(key, error, now, () => engine.mayHaveChanged(key, tags, since));
}

/** Whether the callers of `flight` have, or can be given, an old value in place of an error. */
function fallsBack(flight: Flight, now: number): boolean {
  return flight.hasAnswer || serveOld(flight, flight.job.site.settings.staleIfError, now);
}

/** Ends `flight` with nothing to store. An answer that it has already given stands. */
export function end(flight: Flight, isRejected: boolean, outcome: unknown): void {
  flight.isFinal = true;
  flight.job.close(flight);
  if (!flight.hasAnswer) flight.settle(isRejected, outcome);
}
