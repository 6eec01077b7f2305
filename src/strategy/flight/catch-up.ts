// A loader may call other cached methods, and get their values from memory or from a shared load.
// Such a value can be older than an invalidation that another process made before this load's
// lease, which the fenced tier therefore knows nothing of. So the process first catches up on
// broadcasts: if it hears of that invalidation, the flight is revoked.
import { andThen, type MaybePromise } from '../../support/maybe-async.js';
import type { IRecord } from '../load/record.js';
import { tagKeysOf } from '../model/key-space.js';
import { invalidations } from '../tags/history.js';
import { request } from '../tier/request.js';
import type { Tier } from '../tier/tier.js';
import type { VersionMap } from '../tier/versions.js';
import type { Call } from './call.js';
import type { Flight } from './flight.js';
import { PIN_LIFE_MS, unpinned } from './leases.js';

/** A tier's watch is bounded, and a load that has outlasted this many invalidations may not fit in it. */
const WATCHED_AT_MOST = 1000;

/** What is known of the values that went into a load or a put. */
export interface ISources {
  /** Its pins have caught up each for itself. */
  readonly record: IRecord | undefined;
  /** It has no record, and may have been answered from a local tier or by another's load. */
  readonly mayBeOld: boolean;
}

/**
 * Waits until `tier` can judge what `flights` have made, and tells whether it can. `mustHear` has
 * it catch up whatever their leases say, as for a key that has none.
 */
export function canJudge(
  call: Call,
  tier: Tier,
  flights: Flight[],
  { record, mayBeOld }: ISources,
  mustHear = mayBeOld && !call.hasCaughtUp,
): MaybePromise<boolean> {
  if (call.budget.hasFailed(tier)) return false;
  if (mayBeOld && flights.some(({ leases }) => leases?.[tier.index]?.isBehind)) return false;
  const used = record?.pinsIn(tier);
  const own = pinUnwatched(call, tier, flights);
  return !used && !own && !mustHear ? true : catchUp(call, tier, mustHear, [own, used]);
}

/** Waits for the `pinning` that is under way, and if `mustHear` for all broadcasts from before now. */
export function catchUp(
  call: Call,
  tier: Tier,
  mustHear = true,
  pinning: (Promise<VersionMap> | undefined)[] = [],
): MaybePromise<boolean> {
  const send = async (): Promise<boolean> => {
    const [hasHeard, ...maps] = await Promise.all([!mustHear || tier.catchUp(), ...pinning]);
    const pins = maps.flatMap((it) => [...(it ?? [])]);
    if (pins.length > 0)
      (call.pins ??= [])[tier.index] = new Map([...pins, ...(call.pins[tier.index] ?? [])]);
    return hasHeard && pins.every(([, version]) => version !== undefined);
  };
  const asked = { access: 'catch up', deadline: tier.deadline, send } as const;
  return andThen(call.budget.ask(tier, asked), Boolean);
}

/**
 * The versions under `keys` in `tier` now, which must still be the same when the entry is stored. They
 * count once this process has heard of every invalidation from before them, as the history then
 * shows any that came between the use and the pin. One that could not be pinned is `undefined`.
 */
export async function pin(tier: Tier, keys: string[]): Promise<VersionMap> {
  const { guard, deadline, versions } = tier;
  const send = (): MaybePromise<VersionMap> => versions.claim(keys, PIN_LIFE_MS, deadline);
  try {
    const claimed = await request(guard.breaker, { access: 'write', deadline, send });
    return (await tier.catchUp()) ? claimed : unpinned(keys);
  } catch {
    return unpinned(keys);
  }
}

function pinUnwatched(call: Call, tier: Tier, flights: Flight[]): Promise<VersionMap> | undefined {
  const isLong = invalidations.count - call.since > WATCHED_AT_MOST;
  if (!isLong || !tier.canCatchUp || call.pins?.[tier.index]) return undefined;
  const keys = flights.flatMap((it) => tagKeysOf(tier.space + it.key, it.toWrite?.tags ?? []));
  return keys.length > 0 ? pin(tier, [...new Set(keys)]) : undefined;
}
