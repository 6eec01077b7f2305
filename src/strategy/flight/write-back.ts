// The pipeline's write step: storing what flights have loaded, or have found in a later tier.
import { appended } from '../../support/collections.js';
import { all, andThen, attempt, isThenable, type MaybePromise } from '../../support/maybe-async.js';
import type { Steps } from '../../support/steps.js';
import { amended, type IFoundEntry } from '../model/entry.js';
import { entryFor } from '../tier/entry-for.js';
import type { Tier } from '../tier/tier.js';
import { commit, write, type ITierWrite } from '../tier/write.js';
import { counts, type Call } from './call.js';
import { canJudge } from './catch-up.js';
import type { Flight } from './flight.js';
import { answer } from './outcome.js';

/** An entry to write to one tier for a flight. */
export interface IFlightWrite extends ITierWrite {
  readonly flight: Flight;
}

/** How many leases ask to catch up after one load has needed to. */
const CATCH_UP_SPAN = 64;

/**
 * Writes what `flights` have loaded to every tier. What a fenced tier refuses is kept nowhere: the
 * others wait for its word, or if the write is deferred, have it taken back.
 */
export function* writeBack(call: Call, flights: Flight[]): Steps {
  const { tiers, site, budget } = call;
  const { fenced, unfenced } = tiers;
  const isDeferred = site.settings.deferWrite || tiers.defersWrites;
  const writes = tiers.beginWrite();
  const cancel = isDeferred ? undefined : budget.whenUsedUp(tiers.writable, () => answer(flights));
  try {
    const kept = isDeferred && writeToEach(call, unfenced, flights);
    if (isDeferred) answer(flights);
    if (fenced.length > 0) {
      yield writeToFenced(call, flights);
      countRefused(call, flights);
    }
    const written = isDeferred
      ? all<unknown>([kept, ...unfenced.map((tier) => takeBack(call, tier, flights))])
      : writeToEach(call, unfenced, flights);
    if (written) yield written;
  } finally {
    cancel?.();
    writes.end();
  }
}

function writeToFenced(call: Call, flights: Flight[]): MaybePromise<unknown> {
  const { tiers, site, budget } = call;
  const load = flights[0].load!;
  tiers.catchUpsExpected = load.mayBeOld ? CATCH_UP_SPAN : Math.max(0, tiers.catchUpsExpected - 1);
  const isJudged = tiers.fenced.map((tier) => {
    if (!flights.some(({ leases }) => leases?.[tier.index])) return undefined;
    return andThen(canJudge(call, tier, flights, load), (can) => {
      if (can) return;
      if (!budget.hasFailed(tier)) site.meter.notStored.notCaughtUp += flights.length;
      for (const flight of flights) void flight.release(tier);
    });
  });
  return andThen(all(isJudged), () => writeToEach(call, tiers.fenced, flights));
}

function countRefused({ tiers, site, budget }: Call, flights: Flight[]): void {
  const hasFailed = tiers.fenced.some((tier) => budget.hasFailed(tier));
  for (const { mayStore } of flights) {
    if (!mayStore) site.meter.notStored.invalidated++;
    else if (hasFailed) site.meter.notStored.tierFailed++;
  }
}

function takeBack(call: Call, tier: Tier, flights: Flight[]): MaybePromise<unknown> {
  const refused = flights.filter(({ isRefused }) => isRefused);
  const deletes = refused.map((flight) => ({ flight, key: flight.key, entry: undefined }));
  return writeTo(call, tier, deletes, false);
}

/** Copies what `flights` have found in `source` to the tiers before it, in the same order. */
export function copyBack(call: Call, flights: Flight[], source: Tier): MaybePromise<unknown> {
  const { fenced, unfenced } = call.tiers;
  const committed = writeToEach(call, fenced, flights, source);
  return andThen(committed, () => writeToEach(call, unfenced, flights, source));
}

function writeToEach(
  call: Call,
  tiers: Tier[],
  flights: Flight[],
  source?: Tier,
): MaybePromise<unknown> {
  const isFromOutside = !source || source.copies.trustedUntil === Infinity;
  let written: MaybePromise<unknown>;
  for (let i = 0; i < tiers.length && tiers[i].index < (source?.index ?? Infinity); i++) {
    const one = writeTo(call, tiers[i], writesFor(tiers[i], flights, !!source), isFromOutside);
    if (isThenable(one)) written = written ? Promise.all([written, one]) : one;
  }
  return written;
}

function writesFor(tier: Tier, flights: Flight[], isCopy: boolean): IFlightWrite[] {
  let writes: IFlightWrite[] | undefined;
  try {
    for (const flight of flights) {
      const { call, key, toWrite, leases } = flight;
      const { rebuiltFrom } = flight.entry as IFoundEntry;
      if (!toWrite || !flight.isCurrent(toWrite)) continue;
      const given =
        rebuiltFrom && !tier.storage.isInProcess ? amended(toWrite, rebuiltFrom) : toWrite;
      const entry = entryFor(
        tier,
        given,
        call.site.settings,
        isCopy ? flight.servedUntil : Infinity,
      );
      const lease = leases?.[tier.index];
      if (entry)
        writes = appended(writes, { flight, key, entry, lease, pins: call.pins?.[tier.index] });
    }
  } catch (error) {
    // A nested strategy's `ttl` or `cacheIf` function has thrown.
    tier.report('write', error);
  }
  return writes ?? [];
}

/** Writes to one tier on behalf of flights. A fenced one revokes those that it refuses. */
export function writeTo(
  call: Call,
  tier: Tier,
  writes: IFlightWrite[],
  isFromOutside: boolean,
): MaybePromise<unknown> {
  const { budget, site } = call;
  if (writes.length === 0) return undefined;
  if (!tier.fence) {
    if (budget.skips(tier)) return undefined;
    if (isFromOutside) tier.copies.noteFresh(writes);
    const report = (error: unknown): undefined => {
      if (call.tiers.fenced.length === 0) site.meter.notStored.tierFailed += writes.length;
      return budget.fail(tier, 'write', error);
    };
    return budget.checked(
      tier,
      attempt(() => write(tier, writes, site.settings), report),
    );
  }
  const leased = writes.every(isLeased) ? writes : writes.filter(isLeased);
  if (leased.length === 0) return undefined;
  const lastEarlyCall = counts.calls;
  return budget.send(tier, {
    access: 'write',
    deadline: tier.deadline.forBatch(leased.length),
    send: () => commit(tier, leased, site.settings.isLazy),
    finish: (verdicts) =>
      leased.forEach(({ flight }, i) => {
        flight.leases![tier.index] = undefined;
        if (verdicts[i]) flight.lastEarlyCall = lastEarlyCall;
        else flight.refuse();
      }),
  });
}

const isLeased = ({ lease, entry, pins }: IFlightWrite): unknown =>
  lease && (pins || !entry!.dependsOn);
