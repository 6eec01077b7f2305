// The last stage of a load: write its values to the tiers, and answer.
import type { ICacheEntry } from '../../storage/contract.js';
import { attempt, isThenable } from '../../support/maybe-async.js';
import { expiryOf } from '../entry.js';
import { deleteKeys } from '../invalidation.js';
import { newEntry } from '../new-entry.js';
import type { Flight } from './flight.js';
import type { Job } from './job.js';
import { end } from './load-failure.js';
import { writeBack, type IResult } from './write-back.js';

/** Stores the loaded `values` of `flights`, and ends them. */
export function store(job: Job, flights: Flight[], values: unknown[]): void {
  const { engine, site } = job;
  const now = Date.now();
  const results: IResult[] = [];
  const gone: string[] = [];
  flights.forEach((flight, i) => {
    const entry = flight.isVoid ? undefined : entryOf(flight, values[i], now);
    if (!flight.isVoid) engine.failures.clear(flight.key);
    if (values[i] === undefined && flight.old && !flight.isVoid) gone.push(flight.key);
    if (!entry || !flight.vouchesFor(entry)) return end(flight, false, values[i]);
    if (flight.old) engine.flights.stopRenewing(flight.key);
    flight.isFinal = true;
    flight.source = entry;
    flight.servedUntil = expiryOf(entry);
    // Callers who were given an old value are gone; any who come now get the new one.
    if (flight.hasAnswer) flight.settle(false, entry.content);
    results.push({ flight, entry, notAfter: Infinity });
  });
  if (gone.length > 0) {
    // The source has no value any more, so the old one must not be served as stale.
    void attempt(
      () => deleteKeys(engine, gone),
      (error) => engine.telemetry.reportFailure('delete', 'an old value was not removed', error),
    );
  }
  if (results.length === 0) return;

  const { set } = engine.telemetry.events;
  const answer = (): void => {
    for (const { flight, entry } of results) {
      if (!flight.hasAnswer) flight.settle(false, entry.content);
    }
  };
  const close = (): void => {
    for (const { flight } of results) {
      if (set.active && !flight.isVoid) set.emit({ key: flight.key });
      job.close(flight);
    }
    answer();
  };
  const isDeferred =
    site.settings.deferWrite ||
    engine.writable.some(({ isBare, fence }) => isBare && fence?.defersBareWrites);
  const written = writeBack(job, results, engine.tiers.length, isDeferred);
  if (!isThenable(written)) return close();
  engine.track(written.then(close));
  if (isDeferred) answer();
}

/** The entry for a loaded or a bare value. A failure of the user's functions leaves it uncached. */
export function entryOf(flight: Flight, value: unknown, now: number): ICacheEntry | undefined {
  const { engine, site, args, loader } = flight.job;
  try {
    if (typeof loader === 'object' && loader.keeps?.(flight.index) === false) return undefined;
    return newEntry(value, site, args, now);
  } catch (error) {
    const what = `a result of ${site.caller?.label ?? 'getOrSet'} was not stored`;
    return engine.telemetry.reportFailure('write', what, error);
  }
}
