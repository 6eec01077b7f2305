// The pipeline's load step: one load for some flights.
import { andThen, attempt, isThenable, type MaybePromise } from '../../support/maybe-async.js';
import type { Telemetry } from '../../telemetry/telemetry.js';
import type { ISite } from '../load/site.js';
import { LoadContext, withTimeout, type Loader } from '../load/timeout.js';
import { counts, type Call, type IBatchLoader } from './call.js';
import type { FlightTable } from './flight-table.js';
import type { Flight } from './flight.js';
import { hooksOf } from './hooks.js';
import { Load } from './load.js';
import { isAwaited, staleValueOf } from './stale.js';

/**
 * Runs the loader of `flights` when the limits allow it, and gives what that returns. It throws the
 * loader's error, or an overload. Either way `endLoad` must follow.
 */
export function startLoad(
  table: FlightTable,
  call: Call,
  flights: Flight[],
  isBackground: boolean,
): MaybePromise<unknown> {
  const load = new Load(call, flights, isBackground, hooksOf(call.site).record?.(call));
  // While the process cannot catch up, only a load that is known to have made no calls can be stored.
  load.isFollowed ||= !!flights[0].leases?.some((it) => it?.isBehind);
  for (const flight of flights) flight.load = load;
  const admitted = call.loader!.prepare ? prepare(call, load) : load.waitForLimits();
  return admitted ? admitted.then(() => run(table, call, flights)) : run(table, call, flights);
}

/** Ends the load of `flights`, and tells whether its loader had started. */
export function endLoad(flights: Flight[], failure?: { error: unknown }): boolean {
  const { load, phase } = flights[0];
  if (phase !== 'loading') return false;
  // Only now, so that callers have shared the load.
  if (!load!.mayStore) for (const flight of flights) flight.revoke();
  if (load!.record?.isIsolated) for (const flight of flights) flight.unkey();
  load!.end(failure);
  return true;
}

/** Tells the user that a caller got the result of other arguments than those that it passed. */
export function warnOfChangedArguments(telemetry: Telemetry, { label }: ISite): void {
  telemetry.warnOnce(
    'key',
    `an argument of ${label} was changed after the call and before the method started, so the ` +
      'method saw the change and its result was not stored. Give each call an object of its own.',
  );
}

function prepare(call: Call, load: Load): Promise<unknown> | undefined {
  return andThen(call.loader!.prepare!(call), (mayStore) => {
    load.mayStore = mayStore;
    return load.waitForLimits();
  }) as Promise<unknown> | undefined;
}

function run(table: FlightTable, call: Call, flights: Flight[]): MaybePromise<unknown> {
  const { loader: given, isIsolated, site } = call;
  const load = flights[0].load!;
  for (const flight of flights) {
    flight.enter('loading');
    flight.lastEarlyCall = counts.calls;
    if (isIsolated) flight.unkey();
  }
  if (call.hasReturned && given!.keysAt && !isIsolated) unkeyIfChanged(call, flights);
  const context = new LoadContext(staleValueOf(flights[0]));
  const result = load.start(
    typeof given === 'function' ? given : asOne(given!, call, flights),
    context,
  );
  if (!isThenable(result)) return result;
  table.stuck.watch();
  const { timeout } = site.settings;
  if (timeout === Infinity) return result;
  return withTimeout(result, timeout, context, load.isBackground || !flights.some(isAwaited));
}

function asOne(batch: IBatchLoader, call: Call, flights: Flight[]): Loader {
  return () => batch.load(indexesOf(flights), call);
}

/** The loader is about to see the arguments as they are now, which may not be as they were. */
function unkeyIfChanged({ loader, tiers, site }: Call, flights: Flight[]): void {
  const keys = attempt(
    () => loader!.keysAt!(indexesOf(flights)),
    () => [],
  ) as unknown[];
  const changed = flights.filter((flight, i) => flight.hasKey && keys[i] !== flight.key);
  for (const flight of changed) flight.unkey();
  if (changed.length > 0) warnOfChangedArguments(tiers.telemetry, site);
}

function indexesOf(flights: Flight[]): number[] {
  return flights.map(({ index }) => index);
}
