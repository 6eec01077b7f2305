// What becomes of a load's values or its error.
import { signalsIn } from '../../keys/signals.js';
import type { ICacheEntry } from '../../storage/contract.js';
import { steadyTime } from '../../support/clock.js';
import { UncopyableError } from '../../support/deep-copy.js';
import { atOnce, attempt } from '../../support/maybe-async.js';
import { oneShotKindOf } from '../../support/one-shot.js';
import { warnIfObservable } from '../../telemetry/observable.js';
import type { Telemetry } from '../../telemetry/telemetry.js';
import type { IRecord } from '../load/record.js';
import type { ISite } from '../load/site.js';
import { Recorded } from '../model/entry.js';
import { newEntry } from '../model/new-entry.js';
import { invalidations } from '../tags/history.js';
import type { Call } from './call.js';
import type { FlightTable } from './flight-table.js';
import type { Flight } from './flight.js';
import { hooksOf } from './hooks.js';
import { serveStale } from './stale.js';

/** Makes entries of what was loaded, and returns the flights that have one. The others end here. */
export function toEntries(table: FlightTable, flights: Flight[], result: unknown): Flight[] {
  const { site, tiers, loader } = flights[0].call;
  const now = Date.now();
  const recorded = flights[0].load!.hasMadeCalls ? undefined : Recorded.calls;
  let gone: string[] | undefined;
  for (let i = 0; i < flights.length; i++) {
    const flight = flights[i];
    const value = typeof loader === 'function' ? result : (result as unknown[])[i];
    const { key, stale } = flight;
    if (isOneShot(tiers.telemetry, site, value)) flight.unkey();
    const entry = flight.mayStore ? entryOf(flight, value, now, recorded) : undefined;
    if (flight.mayStore && !table.failures.isEmpty) table.failures.forget({ keys: [key] });
    if (flight.mayStore && stale && value === undefined) (gone ??= []).push(key);
    const isTagOutdated =
      entry?.tags && tiers.changedSince(key, { tags: entry.tags }, flight.since);
    if (isTagOutdated || (entry && flight.load!.record?.isOutdated)) flight.revoke();
    if (!entry || !flight.mayStore) {
      countUnstored(flight);
      endUnstored(flight, 'value', value);
      continue;
    }
    flight.since = invalidations.count;
    // A renewal would write the stale value over the new one.
    while (stale && table.renewalOf(key)) table.renewalOf(key)!.revoke();
    flight.endSearchWith((flight.toWrite = entry));
    // Callers who were given the stale value are gone; any who come now get the new one.
    if (flight.answer === 'interim') flight.settle('value', entry.content);
  }
  if (gone) dropOldValues(table, tiers.telemetry, gone);
  return flights.every(isWriting) ? flights : flights.filter(isWriting);
}

const isWriting = ({ phase }: Flight): boolean => phase === 'writing';

function countUnstored({ call, standing, hasKey, load }: Flight): void {
  const { notStored } = call.site.meter;
  if (!hasKey) return;
  if (standing === 'unkeyed' || load!.record?.problem) notStored.uncacheable++;
  else if (standing === 'revoked' || load!.record?.isOutdated) notStored.invalidated++;
  else notStored.declined++;
}

/** The source has no value for `keys` any more, so the old ones must not be served as stale. */
function dropOldValues(table: FlightTable, telemetry: Telemetry, keys: string[]): void {
  void attempt(
    () => table.deleteKeys(keys),
    (error) => telemetry.reportFailure('delete', 'an old value was not removed', error),
  );
}

/** Whether `value` is a stream, an Observable or the like, and so is neither stored nor shared. It warns. */
export function isOneShot(telemetry: Telemetry, site: ISite, value: unknown): boolean {
  if (warnIfObservable(telemetry, site.label, value)) return true;
  const kind = oneShotKindOf(value);
  if (!kind) return false;
  telemetry.warnOnce(
    'load',
    `${site.label} returned ${kind}, which can be read only once, so each call runs it. ` +
      'Cache the data that you read from it.',
  );
  return true;
}

/** The entry that `site` stores for `value`, if any. The user's functions may throw. */
export function entryAt(
  site: ISite,
  value: unknown,
  args: readonly unknown[],
  now: number,
  source: IRecord | string | undefined,
): ICacheEntry | undefined {
  const record = typeof source === 'object' ? source : undefined;
  const entry = newEntry(value, site.settings, args, now, record ? undefined : (source as string));
  const { store } = hooksOf(site);
  return entry && store ? store(entry, site, record) : entry;
}

/** The same for a flight. A failure leaves the value uncached. */
export function entryOf(
  flight: Flight,
  value: unknown,
  now: number,
  recorded?: string,
): ICacheEntry | undefined {
  const { tiers, site, args, loader } = flight.call;
  try {
    if (typeof loader === 'object' && loader.keeps?.(flight.index) === false) return undefined;
    return entryAt(site, value, args, now, flight.load?.record ?? recorded);
  } catch (error) {
    // Callers who expect an object of their own must not share this one.
    if (hooksOf(site).handOut && flight.isSearching) flight.unkey();
    const what = `a result of ${site.label} was not stored`;
    if (!(error instanceof UncopyableError))
      return tiers.telemetry.reportFailure('write', what, error);
    const remedy = 'Return plain data, or share the value with clone: false.';
    return tiers.telemetry.warnOnce('write', `${what}: ${error.message}. ${remedy}`);
  }
}

/** Gives the callers who still wait the values that were loaded for them. */
export function answer(flights: Flight[]): void {
  for (const flight of flights)
    if (flight.answer === 'none') flight.settle('value', flight.entry!.content);
}

/** Ends `flight` with nothing to store. An answer that it has already given stands. */
export function endUnstored(flight: Flight, kind: 'value' | 'error', outcome: unknown): void {
  flight.end();
  if (flight.answer === 'none') flight.settle(kind, outcome);
}

/** `errorTtl`, and the back-off behind a stale value: ends `flight` if it is too soon to retry. */
export function endsByPastFailure({ failures }: FlightTable, flight: Flight): boolean {
  const failure = flight.mayStore ? failures.of(flight.key) : undefined;
  if (!failure) return false;
  const now = steadyTime();
  const isRemembered = now < failure.failedAt + flight.call.site.settings.errorTtl;
  if (!isRemembered && now >= failure.retryAt) return false;
  if (!(mayCover(flight.call, failure.error) && fallsBack(flight)) && !isRemembered) return false;
  endUnstored(flight, 'error', failure.error);
  return true;
}

/**
 * Ends `flights` with `error`, or stale values where allowed. The `table` is given if the error is
 * the loader's, and so says something about the source.
 */
export function fail(flights: Flight[], error: unknown, table?: FlightTable): void {
  const { call } = flights[0];
  const { tiers, site } = call;
  const isCallersAbort = signalsIn(call.args).some(({ aborted }) => aborted);
  const isCovered = mayCover(call, error);
  const fallenBack = flights.map((flight) => isCovered && fallsBack(flight));
  const isSeenByCaller = flights.some(({ answer }) => answer === 'none');
  if (isCallersAbort) for (const flight of flights) flight.unkey();
  const current = new Set(table && flights.filter(({ mayStore }) => mayStore));
  const disproved = isCovered
    ? []
    : [...current].filter(({ stale }) => stale).map(({ key }) => key);
  // First, as a delete makes the table forget the key's failures.
  if (disproved.length > 0) dropOldValues(table!, tiers.telemetry, disproved);
  flights.forEach((flight, i) => {
    if ((fallenBack[i] || site.settings.errorTtl > 0) && current.has(flight)) {
      const isOutdated = (): boolean => flight.isLoadOutdated || !call.seesDataOf();
      table!.failures.record(flight.key, error, steadyTime(), isOutdated);
    }
    endUnstored(flight, 'error', error);
  });
  if (isSeenByCaller) return;
  const what = `a load of ${site.label} failed, so the old value was ${disproved.length > 0 ? 'dropped' : 'kept'}`;
  tiers.telemetry.reportFailure('load', what, error);
}

/** Whether `staleIf` lets an old value stand in for `error`. */
function mayCover({ site, tiers }: Call, error: unknown): boolean {
  const { staleIf } = site.settings;
  const report = (failure: unknown): undefined =>
    tiers.telemetry.reportFailure('load', `staleIf of ${site.label} failed`, failure);
  return !staleIf || !!attempt(() => atOnce(staleIf(error), 'staleIf'), report);
}

/** Whether the callers of `flight` have, or can be given, a stale value in place of an error. */
function fallsBack(flight: Flight): boolean {
  const { staleIfError } = flight.call.site.settings;
  return flight.answer !== 'none' || serveStale(flight, staleIfError, Date.now());
}
