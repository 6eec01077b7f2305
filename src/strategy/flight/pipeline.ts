// The whole order of a call that the hit shortcut could not answer. It works on any number of keys,
// and stays synchronous for as long as the tiers and the loader do: read `yield` as `await`.
import { without } from '../../support/collections.js';
import { runSteps, runToEnd, type Steps } from '../../support/steps.js';
import type { Found } from '../tier/read.js';
import type { Call } from './call.js';
import type { FlightTable } from './flight-table.js';
import type { Flight } from './flight.js';
import { lease, needsLease, pauseForLock } from './leases.js';
import { endLoad, startLoad } from './load-step.js';
import { answer, endsByPastFailure, endUnstored, fail, toEntries } from './outcome.js';
import { answerHits, read } from './read.js';
import { isBeingRefreshed } from './sharing.js';
import { countCallers } from './tally.js';
import { writeBack } from './write-back.js';

/** Takes the `flights` that `call` has opened to their end, from the tier `firstTier` on. */
export function runPipeline(
  table: FlightTable,
  call: Call,
  flights: Flight[],
  firstTier: number,
): void {
  const steps = pipeline(table, call, flights, firstTier);
  // Whatever a step throws, a flight left open would hang every later call for its key.
  const abort = (error: unknown): void => flights.forEach((it) => endUnstored(it, 'error', error));
  if (!call.tiers.waitUntil) return runSteps(steps, abort);
  const work = runToEnd(steps, abort);
  if (work) call.tiers.inBackground(work);
}

function* pipeline(table: FlightTable, call: Call, flights: Flight[], firstTier: number): Steps {
  const { tiers, loader } = call;

  for (let index = firstTier; index < tiers.all.length; index++) {
    // 1. Read. A fresh entry answers its flight and is copied to the earlier tiers. A stale one
    // may answer for now, while its flight goes on.
    const tier = tiers.all[index];
    flights = answerHits(tier, flights, (yield read(call, tier, flights)) as Found);
    if (flights.length === 0) return;
    if (!needsLease(call, tier)) continue;

    // 2. Lease, before anything is read that could fill this tier. From here on, an invalidation
    // by any process makes the tier refuse the write.
    const takesLock = call.locks(tier);
    const locked = (yield lease(call, tier, flights, takesLock)) as Flight[] | undefined;
    if (!takesLock) continue;

    // Keys that another process is loading start again at this tier after a pause. The others are
    // read once more, as the last holder may have stored them between the read and the lock.
    for (const flight of flights) flight.enter('awaitingLock');
    if (locked?.length) pauseForLock(call, locked, () => runPipeline(table, call, locked, index));
    flights = without(flights, locked ?? []);
    flights = answerHits(tier, flights, (yield read(call, tier, flights)) as Found);
    if (flights.length === 0) return;
    for (const flight of flights) flight.enter('reading');
  }

  // 3. Load, unless there is no loader, it failed a moment ago or another call is at it.
  flights.forEach(noteMiss);
  if (!loader) return flights.forEach((flight) => endUnstored(flight, 'value', undefined));
  if (flights.some(hasAnswer)) flights = flights.filter((it) => !isBeingRefreshed(table, it));
  const heedsFailures = !table.failures.isEmpty && !call.isIsolated;
  if (heedsFailures) flights = flights.filter((it) => !endsByPastFailure(table, it));
  if (flights.length === 0) return;
  let result: unknown;
  try {
    result = yield startLoad(table, call, flights, flights.every(hasAnswer));
  } catch (error) {
    return fail(flights, error, endLoad(flights, { error }) ? table : undefined);
  }
  endLoad(flights);

  // 4. Write what no invalidation has overtaken: to the fenced tiers first, then to the others.
  // Callers wait for that as long as their budget lasts, and the rest goes on behind them.
  flights = toEntries(table, flights, result);
  if (flights.length === 0) return;
  yield* writeBack(call, flights);

  // 5. Answer.
  const { set } = tiers.telemetry.events;
  for (const flight of flights) {
    if (set.active && flight.mayStore) set.emit({ key: flight.key });
    flight.end();
  }
  answer(flights);
}

function noteMiss(flight: Flight): void {
  flight.enter('queued');
  countCallers(flight, null, 0);
}

function hasAnswer(flight: Flight): boolean {
  return flight.answer !== 'none';
}
