// The pipeline's lease step: the right to store in a fenced tier what is about to be loaded.
import type { ILease, ILeaseRequest } from '../../storage/coordinator.js';
import { steadyTime } from '../../support/clock.js';
import { ignore, type MaybePromise } from '../../support/maybe-async.js';
import { backgroundTimer, foregroundTimer } from '../../support/timers.js';
import { tagKeysOf } from '../model/key-space.js';
import type { IReadOptions } from '../tier/read.js';
import type { Tier } from '../tier/tier.js';
import type { VersionMap } from '../tier/versions.js';
import type { Call } from './call.js';
import type { Flight } from './flight.js';
import { hooksOf } from './hooks.js';

/** As long as a lease: a load that takes longer is not stored anyway. */
export const PIN_LIFE_MS = 15 * 60_000;
const FIRST_PIN_LIFE_MS = 9000;

const NOT_LOCKED: Flight[] = [];

/** Whether something could fill `tier` for `call`: the loader, or a later tier. */
export function needsLease({ loader, tiers, isIsolated }: Call, tier: Tier): boolean {
  return (
    tier.fence !== undefined &&
    !isIsolated &&
    (loader !== undefined || tier.index + 1 < tiers.all.length)
  );
}

/**
 * Takes a lease on `tier` for each flight, and returns the flights whose key another process has
 * locked. If the tier fails, all go on without a lease, and are not written to it.
 */
export function lease(
  call: Call,
  tier: Tier,
  flights: Flight[],
  lock: boolean,
): MaybePromise<Flight[] | undefined> {
  const { guard, fence, space, index } = tier;
  const wanted = flights.filter(({ mayStore, leases }) => mayStore && !leases?.[index]);
  if (wanted.length === 0) return NOT_LOCKED;
  const keys = wanted.map(({ key }) => space + key);
  const granter = lock ? guard.facade.coordination.locks! : fence!;
  const send = (): Promise<Flight[]> => {
    const granted = granter.lease(keys, requestFor(call, tier, lock));
    const pinned = pinTags(call, tier, wanted);
    const keep = (leases: (ILease | undefined)[]): Flight[] => {
      hold(call, tier, wanted, leases);
      return lock ? wanted.filter((_, i) => !leases[i]) : NOT_LOCKED;
    };
    return (pinned ? granted.then((leases) => pinned.then(() => leases)) : granted).then(keep);
  };
  return call.budget.ask(tier, {
    access: 'write',
    deadline: tier.deadline.forBatch(keys.length),
    send,
  });
}

/** Gives `flights` their leases. A lock that comes after the deadline would be held by nobody. */
function hold(
  { budget, tiers }: Call,
  tier: Tier,
  flights: Flight[],
  leases: (ILease | undefined)[],
): void {
  const isLate = budget.hasFailed(tier);
  for (let i = 0; i < leases.length; i++) {
    const granted = leases[i];
    if (granted && isLate) void tier.fence!.release([granted]);
    else if (granted) (flights[i].leases ??= new Array(tiers.all.length))[tier.index] = granted;
  }
}

/**
 * Pins the versions of the tags that the options name, so that no watch is needed. At first only
 * briefly, as a load that fails would leave them behind. If the claim fails, the commit is refused.
 */
function pinTags(call: Call, tier: Tier, flights: Flight[]): Promise<unknown> | undefined {
  const tags = knownTags(call, tier);
  if (!tags || call.pins?.[tier.index]) return undefined;
  const keys = tagKeysOf(tier.space + flights[0].key, tags);
  const claim = async (life: number): Promise<VersionMap> =>
    tier.versions.claim(keys, life, tier.deadline);
  const asCaller = tier.guard.facade.contextForLater();
  const cancel = backgroundTimer(FIRST_PIN_LIFE_MS / 3, () =>
    asCaller(() => claim(PIN_LIFE_MS)).catch(ignore),
  );
  let running = flights.length;
  for (const flight of flights) flight.onEnd(() => --running === 0 && cancel());
  return claim(FIRST_PIN_LIFE_MS)
    .catch(() => unpinned(keys))
    .then((pins) => ((call.pins ??= [])[tier.index] = pins));
}

/** Pins that no version can equal. */
export function unpinned(keys: string[]): VersionMap {
  return new Map(keys.map((key) => [key, undefined]));
}

/**
 * Above these shares of misses, saving each a round trip is worth what a script costs the hits.
 * Behind memory, a hit here is copied and does not come again, while a miss is what callers wait for.
 */
const COMMON_MISSES = { alone: 0.5, behindOthers: 0.001 };

/** A read of `flights` that takes the leases of those it misses, if misses are common in `tier`. */
export function leasingRead(call: Call, tier: Tier, flights: Flight[]): IReadOptions['fetch'] {
  const { fence, index } = tier;
  const common = index === 0 ? COMMON_MISSES.alone : COMMON_MISSES.behindOthers;
  if (tier.missRate < common || !fence?.readAndLease) return undefined;
  if (!needsLease(call, tier) || call.locks(tier) || knownTags(call, tier)) return undefined;
  // A second lease would take the place of one that holds the lock.
  if (flights.some(({ leases }) => leases?.[index])) return undefined;
  return (keys) =>
    fence.readAndLease!(keys, requestFor(call, tier, false)).then(({ values, leases }) => {
      if (leases) hold(call, tier, flights, leases);
      return values;
    });
}

/** Whether what `call` stores in `tier` may be an entry that was made elsewhere, with any tags. */
function copiesEntries({ purpose, tiers }: Call, { index }: Tier): boolean {
  return purpose === 'put' || purpose === 'reload' || index + 1 < tiers.all.length;
}

/** The tags whose versions can be pinned along with the lease, so that no watch is needed. */
function knownTags(call: Call, tier: Tier): string[] | undefined {
  const { tags } = call.site.settings;
  return Array.isArray(tags) && tags.length > 0 && call.loader && !copiesEntries(call, tier)
    ? tags
    : undefined;
}

function requestFor(call: Call, tier: Tier, lock: boolean): ILeaseRequest {
  const { purpose, site, tiers } = call;
  const isRecorded = hooksOf(site).record !== undefined;
  // What a record pins is confirmed by catching up, which takes a subscription.
  const learnsTags = typeof site.settings.tags === 'function' || (isRecorded && !tier.canCatchUp);
  // A renewal has the stamps of the entry for its pins.
  const watchTags = purpose !== 'renew' && (learnsTags || copiesEntries(call, tier));
  // Along with the lease it takes no round trip of its own.
  const catchUp =
    purpose === 'put' ||
    purpose === 'reload' ||
    (purpose !== 'renew' &&
      !isRecorded &&
      (tiers.catchUpsExpected > 0 || !!tier.fence!.outage?.()));
  call.hasCaughtUp = catchUp && (call.hasCaughtUp ?? true);
  return purpose === 'reload'
    ? { lock, watchTags, catchUp, isReload: true }
    : { lock, watchTags, catchUp };
}

const FIRST_POLL_MS = 10;
const LONGEST_POLL_MS = 50;

/** Waits before looking again. Polling needs no message to arrive, so no waiter is ever lost. */
export function pauseForLock(call: Call, locked: Flight[], lookAgain: () => void): void {
  const wait = (call.lockWait ??= { rounds: 0, since: steadyTime() });
  // A holder whose loader hangs keeps its lock, so a caller with a `timeout` loads for itself.
  if (steadyTime() >= wait.since + call.site.settings.timeout || call.tiers.isClosed)
    call.skipLock();
  call.budget.renew();
  const timer = locked.some(({ answer }) => answer === 'none') ? foregroundTimer : backgroundTimer;
  const ms = Math.min(FIRST_POLL_MS * ++wait.rounds, LONGEST_POLL_MS);
  call.tiers.inBackground(new Promise<void>((done) => timer(ms, done)).then(lookAgain));
}
