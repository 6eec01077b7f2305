// When a call may take its answer from a flight that another call started.
import { steadyTime } from '../../support/clock.js';
import { CacheError } from '../../support/errors.js';
import type { MaybePromise } from '../../support/maybe-async.js';
import { atMost } from '../../support/timers.js';
import type { ISite } from '../load/site.js';
import { counts, type Call } from './call.js';
import type { FlightTable } from './flight-table.js';
import type { Flight } from './flight.js';
import { hooksOf } from './hooks.js';
import { resumeWaiting } from './stale.js';
import { STUCK_AFTER_MS } from './stuck.js';
import { countJoiner } from './tally.js';

const MAX_CIRCLES = 10;

/** Adds `call` to a flight for `key` whose answer is as good as its own would be, if there is one. */
export function join(table: FlightTable, call: Call, key: string): Flight | undefined {
  for (let flight = table.first(key); flight; flight = flight.next) {
    if (flight.standing === 'exclusive' || !flight.call.loader !== !call.loader) continue;
    if (!flight.call.seesDataOf(call)) continue;
    const [own, other] = [call.site.method, flight.call.site.method];
    // One cached method may call another under the same key.
    if (own && other && own !== other) call.skipLock();
    else if (flight.load?.isOnStack || (call.blocks(flight.load) && !isServing(flight, call))) {
      // Nor may it join an older flight of the key, which is likely to be further up the circle.
      closeCircle(flight, call);
      call.skipLock();
      return undefined;
    } else if (isGivenUp(flight, call)) flight.revoke();
    else if (isServing(flight, call) && doubtsAnswer(flight, call)) continue;
    else if (answersAlike(flight.call.site, call.site) && isUpToDate(flight, call)) {
      if (flight.answer !== 'none' && !isServing(flight, call)) resumeWaiting(flight);
      if (flight.answer === 'none') (flight.joiners ??= []).push(call);
      if (!call.isCutOff && isReadUnsent(flight)) flight.lastEarlyCall = counts.calls;
      counts.localAnswers++;
      countJoiner(flight, call);
      return flight;
    }
  }
  return undefined;
}

/**
 * A loader that asks for its own key gets a load of its own, which may well end: it may be another
 * loader, or one element of a batch. But an entry cannot depend on itself.
 */
export function closeCircle({ load, call: { loader, circles } }: Flight, call: Call): void {
  call.circles = Math.max(call.circles, circles + 1);
  const isSelfDependent = load!.record?.isAskedFor && typeof loader === 'function';
  if (!isSelfDependent && call.circles < MAX_CIRCLES) return;
  throw new CacheError(
    `tiercache: a load of ${call.site.label} waits for its own result, directly or through ` +
      'other cached calls. Break the cycle.',
    { operation: 'load' },
  );
}

/** A host may stop timers and drop background work, and such a load then never ends by itself. */
function isGivenUp(flight: Flight, call: Call): boolean {
  if (flight.phase !== 'loading') return false;
  const age = steadyTime(call.askedAt) - flight.load!.beganAt;
  if (age >= flight.call.site.settings.timeout) return true;
  return flight.answer === 'interim' && age >= STUCK_AFTER_MS && !isServing(flight, call);
}

/** Whether a caller who joins now is answered at once. */
function isServing(flight: Flight, call: Call): boolean {
  return flight.answer !== 'none' && call.askedAt < flight.servedUntil;
}

/** Whether `call` may not take the answer that `flight` has given, and would join it for ever. */
function doubtsAnswer({ answer, load }: Flight, call: Call): boolean {
  return answer === 'interim' || !load ? call.doubtsFlights : call.isCutOff;
}

/** Whether the first tier has yet to be sent the read of `flight`, which is then as good as a new one. */
function isReadUnsent({ phase, call: { tiers, readTurn } }: Flight): boolean {
  return phase === 'reading' && readTurn === tiers.all[0]?.fence?.turn?.();
}

/**
 * Whether the answer of `flight` is new enough for `call`, which has joined it. That always holds
 * if the call came before the read was sent or the loader started. Later callers who must not take
 * it ask again together, so one key has at most one load running and one being waited for.
 */
export function isNewEnough(flight: Flight, call: Call): MaybePromise<boolean> {
  if (!flight.isDoubtedBy(call)) return true;
  call.budget.inherit(flight.call.budget);
  const { load, answer, toWrite } = flight;
  if (call.isCutOff || !load) return false;
  const isStanding = (): boolean => flight.standing !== 'revoked';
  if (answer === 'interim' && flight.isSearching) return isStanding();
  // Only a commit checks tags and dependencies: a released lease speaks for its key alone.
  const hasTags = flight.call.site.settings.tags || flight.stale?.tags || load.record;
  if (hasTags && !toWrite && answer !== 'error') return false;
  const judged = isStanding() && flight.whenJudged();
  return judged
    ? atMost(call.budget.leftFor(call.tiers.fenced), judged).then(isStanding)
    : isStanding();
}

/** Ends `flight` if it has given a stale answer, and another call's flight is loading the new one. */
export function isBeingRefreshed(table: FlightTable, flight: Flight): boolean {
  const { call, key, answer } = flight;
  const isAtIt = (other: Flight): boolean =>
    other.load !== undefined &&
    other.standing === 'shared' &&
    other.call.seesDataOf(call) &&
    answersAlike(other.call.site, call.site) &&
    !other.isLoadOutdated;
  if (answer === 'none' || !call.doubtsFlights || !table.find(key, isAtIt)) return false;
  flight.end();
  return true;
}

/** A caller must not get an older value, a longer wait, another's own object or another shape. */
function answersAlike(one: ISite, other: ISite): boolean {
  if (one === other) return true;
  const [a, b] = [one.settings, other.settings];
  return (
    a.staleWhileRevalidate === b.staleWhileRevalidate &&
    a.staleIfError === b.staleIfError &&
    // By their text, as a function that is written into the call is a new one each time.
    String(a.staleIf) === String(b.staleIf) &&
    a.softTimeout === b.softTimeout &&
    a.timeout === b.timeout &&
    a.version === b.version &&
    String(a.requiredTags) === String(b.requiredTags) &&
    hooksOf(one).kind === hooksOf(other).kind
  );
}

/** Whether nothing that its answer has, or may turn out to have, was invalidated since it began. */
function isUpToDate(flight: Flight, call: Call): boolean {
  const { phase } = flight;
  if (phase === 'writing' && call.askedAt >= flight.servedUntil) return false;
  const known = flight.entry ?? flight.stale;
  if (known && !flight.isCurrent(known)) return false;
  // What it is yet to read is checked then, and a load that is yet to begin is new enough.
  return phase === 'writing' || isServing(flight, call) || !flight.isLoadOutdated;
}
