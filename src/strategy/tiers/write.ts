import type { ICoordinatedWrite, IFencedWrite, ILease } from '../../storage/coordinator.js';
import { andThen, type MaybePromise } from '../../support/maybe-async.js';
import { endOf, type IFoundEntry } from '../entry.js';
import { namespaceTagKey, tagKeysOf } from '../key-space.js';
import type { ISettings } from '../settings.js';
import { deletion } from './driver.js';
import type { IWritePlan } from './guard.js';
import { stamp, versionKeysOf } from './stamps.js';
import type { IPut, Tier } from './tier.js';

/** The circumstances of a write. */
export interface IWriteContext {
  readonly settings: ISettings;
  /** The tag clock's tick from before the values were loaded or read. */
  readonly since: number;
}

/** The write of a load or a copy, to a fenced tier. */
export interface ILeasedPut extends IPut {
  readonly lease: ILease;
}

/** Sets or deletes keys on the user's word. A failure is owed to the tier, and thrown. */
export function invalidateKeys(
  tier: Tier,
  puts: IPut[],
  context?: IWriteContext,
  notBefore?: Promise<unknown>,
): MaybePromise<unknown> {
  return write(tier, puts, context, {
    deadline: tier.deadline.forBatch(puts.length),
    isInvalidation: true,
    notBefore,
  });
}

/** Deletes the keys that start with `prefix`, which must pass `tier.canDelete`. */
export function invalidatePrefix(
  tier: Tier,
  prefix: string,
  notBefore?: Promise<unknown>,
): MaybePromise<unknown> {
  const { guard, deadline } = tier;
  const stored = tier.space + prefix;
  const plan = { deadline, isInvalidation: true, notBefore };
  return guard.driver.canList || stored === ''
    ? guard.deleteByPrefix(stored, plan)
    : guard.write([deletion(namespaceTagKey(stored))], plan);
}

/** Stores loaded or copied entries in a tier that has no fence. */
export function fill(tier: Tier, puts: IPut[], context: IWriteContext): MaybePromise<unknown> {
  return write(tier, puts, context, {
    deadline: tier.deadline.forBatch(puts.length),
    isInvalidation: false,
  });
}

/** Stores loaded or copied entries in a fenced tier, and tells for each if it was accepted. */
export function commit(
  tier: Tier,
  puts: ILeasedPut[],
  context: IWriteContext,
): MaybePromise<boolean[]> {
  const { guard } = tier;
  const deadline = tier.deadline.forBatch(puts.length);
  const now = Date.now();
  const writes = puts.map((put) => {
    const fenced = toWrite(tier, put, context.settings, now) as IFencedWrite;
    fenced.lease = put.lease;
    if (put.entry!.tags) fenced.tagKeys = tagKeysOf(fenced.key, put.entry!.tags);
    return fenced;
  });
  return guard.request('write', deadline, () => {
    if (!writes.some(({ tagKeys }) => tagKeys)) return tier.fence!.commit(writes);
    return andThen(stamp(guard, writes, context.since, deadline), async (stamped) => {
      const isVoid = ({ content }: IFencedWrite): boolean => content === undefined;
      tier.fence!.release(stamped.filter(isVoid).map(({ lease }) => lease));
      const valid = stamped.filter((one) => !isVoid(one));
      const verdicts = valid.length > 0 ? await tier.fence!.commit(valid) : [];
      let next = 0;
      return stamped.map((one) => !isVoid(one) && verdicts[next++]);
    });
  });
}

function write(
  tier: Tier,
  puts: IPut[],
  context: IWriteContext | undefined,
  plan: IWritePlan,
): MaybePromise<unknown> {
  const { guard } = tier;
  const now = Date.now();
  const writes = puts.map((put) => toWrite(tier, put, context?.settings, now));
  if (!context) return guard.write(writes, plan);
  const { passThrough, isLazy } = context.settings;
  // A bare storage has no entry for the strategy to expire, so eagerness is left to it.
  plan.passThrough = tier.isBare && !isLazy ? { ...passThrough, isLazy } : passThrough;
  const needsStamps = ({ entry }: IPut, i: number): boolean =>
    entry !== undefined && versionKeysOf(writes[i].key, entry, guard.driver.canList).length > 0;
  if (!tier.isBare && puts.some(needsStamps)) {
    plan.prepare = (wanted) => stamp(guard, wanted, context.since, plan.deadline);
  }
  const written = guard.write(writes, plan);
  if (!isLazy && !tier.isBare && !tier.fence) {
    puts.forEach(({ entry }, i) => {
      if (entry?.meta) guard.expiry.schedule(writes[i].key, endOf(entry));
    });
  }
  return written;
}

function toWrite(
  tier: Tier,
  { key, entry }: IPut,
  settings: ISettings | undefined,
  now: number,
): ICoordinatedWrite {
  const storedKey = tier.space === '' ? key : tier.space + key;
  if (!entry) return deletion(storedKey);
  if (tier.isBare) {
    const isUpToStorage = (entry as IFoundEntry).isBare && entry.meta === false;
    const lifetime = isUpToStorage ? undefined : entry.meta ? entry.meta.ttl : Infinity;
    return { key: storedKey, content: entry.content, lifetime };
  }
  const exact = Math.max(1, endOf(entry) - now);
  // Redis can remove an eager entry on the dot, which no timer here could do without a race.
  const isExact = tier.fence !== undefined && settings?.isLazy === false;
  return {
    key: storedKey,
    content: entry,
    lifetime: isExact ? exact : Math.ceil(exact / 1000) * 1000,
  };
}
