// `verify`: loads some hits again in the background, to find the invalidation that is missing.
import { attempt } from '../../support/maybe-async.js';
import { isSameData } from '../../support/same-data.js';
import { runToEnd, type Steps } from '../../support/steps.js';
import { atMost, backgroundTimer, sleep } from '../../support/timers.js';
import { Call } from '../flight/call.js';
import type { FlightTable } from '../flight/flight-table.js';
import type { Flight } from '../flight/flight.js';
import { endLoad, startLoad } from '../flight/load-step.js';
import { STUCK_AFTER_MS } from '../flight/stuck.js';
import { whenChangesEnd } from '../load/running-changes.js';
import { Reading } from '../tier/read.js';
import type { Tier } from '../tier/tier.js';
import type { Feature } from './feature.js';

/** Another process changes its data a moment before it invalidates. */
const PEER_GRACE_MS = 100;

/** See `Feature`. Counting down to the next hit that is due costs the others next to nothing. */
export const verify: Feature = ({ verify: share }, { flights }) => {
  if (share === 0) return undefined;
  const draw = (): number => Math.floor(Math.log(1 - Math.random()) / Math.log(1 - share));
  let toSkip = draw();
  const isDue = (): boolean => toSkip-- <= 0 && (toSkip = draw()) >= 0;
  return {
    quick: (entry) => (toSkip > 0 && toSkip-- > 0 ? entry : undefined),
    hit: (hits, tier) => checkOne(flights, tier, hits.filter(isDue)),
  };
};

/** Checks one of the hits that are `due`, if the method has no check running. */
function checkOne(table: FlightTable, tier: Tier, due: Flight[]): void {
  if (due.length === 0) return;
  const { site, tiers, loader, isIsolated } = due[0].call;
  const { meter, label } = site;
  if (meter.isVerifying || !loader || isIsolated) return;
  const checked = runToEnd(
    check(table, tier, due[Math.floor(Math.random() * due.length)]),
    (error) => tiers.telemetry.reportFailure('verify', `a check of ${label} failed`, error),
  );
  if (!checked) return;
  meter.isVerifying = true;
  // One that hangs must not be the last.
  const over = atMost(2 * STUCK_AFTER_MS, checked, backgroundTimer);
  tiers.inBackground(over.then(() => (meter.isVerifying = false)));
}

function* check(table: FlightTable, tier: Tier, hit: Flight): Steps {
  const { tiers, site, loader, args } = hit.call;
  const entry = hit.entry!;
  if (!hit.isCurrent(entry)) return;
  const call = new Call(tiers, site, 'load', loader, args, {});
  // Opened at once, so that any invalidation from now on revokes it.
  const flight = table.open(call, hit.key, hit.index);
  flight.entry = entry;
  try {
    // The caller is not to wait for the part of the method before its first await.
    yield Promise.resolve();
    call.hasReturned = true;
    const result = yield attempt(
      () => startLoad(table, call, [flight], true),
      (error) => {
        endLoad([flight], { error });
        throw error;
      },
    );
    endLoad([flight]);
    const value = typeof loader === 'function' ? result : (result as unknown[])[0];
    if (isSameData(entry.content, value) || (yield mayBeRace(flight, entry.content))) return;
    if (!flight.isCurrent(entry)) return;
    report(flight, tier, entry.meta ? Date.now() - entry.meta.createdAt : undefined);
    yield table.deleteKeys([hit.key]);
  } finally {
    flight.end();
  }
}

/** Waits for the invalidations that may be on their way, here and in other processes. */
async function mayBeRace(
  { call: { tiers, budget }, key }: Flight,
  cached: unknown,
): Promise<boolean> {
  if (!(await atMost(STUCK_AFTER_MS, whenChangesEnd(), backgroundTimer))) return true;
  const shared = tiers.writable.filter(({ storage }) => storage.isShared).at(-1);
  if (!shared) return false;
  await sleep(PEER_GRACE_MS);
  if (shared.canCatchUp)
    return !(await attempt(
      () => shared.catchUp(),
      () => false,
    ));
  // With no broadcast, only the storage itself shows another process's invalidation.
  const held = (await budget.ask(shared, new Reading(shared, [key])))?.[0];
  return !held || !isSameData(held.content, cached);
}

function report({ call, key }: Flight, tier: Tier, ageMs: number | undefined): void {
  const { meter, label } = call.site;
  const { telemetry } = call.tiers;
  meter.mismatches++;
  telemetry.events.mismatch.emit({ key, method: meter.method, tier: tier.name, ageMs });
  telemetry.logOnce(
    `a cached result of ${label} differs from what it returns now, and was dropped. Most likely ` +
      'a write does not invalidate it. Or its result varies, its key leaves out something that ' +
      'matters, or a caller has changed the cached object (see the clone option).',
  );
}
