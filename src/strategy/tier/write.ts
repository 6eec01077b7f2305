// Turning entries into what one tier is sent: stamped, in their stored form and with their lifetimes.
import type { ICacheEntry } from '../../storage/contract.js';
import type { IFencedWrite, ILease, ISweepOptions } from '../../storage/coordinator.js';
import { isTagKey, keyVersionOf, versionedKeyOf } from '../../storage/shapes.js';
import { steadyTime } from '../../support/clock.js';
import { andThen, each, type MaybePromise } from '../../support/maybe-async.js';
import { endOf, withStamps } from '../model/entry.js';
import { namespaceTagKey, type Change } from '../model/key-space.js';
import type { ISettings } from '../model/settings.js';
import { bareWrite } from './bare.js';
import type { Deadline } from './deadline.js';
import { deletion, type IWrite } from './facade.js';
import type { IRequest } from './request.js';
import { toStoredForm } from './stored-form.js';
import type { Tier } from './tier.js';
import { versionKeysOf, type VersionMap } from './versions.js';
import type { IWritePlan } from './writer.js';

/** What must still hold for a fenced tier to store an entry. */
export interface ITerms extends Pick<IWrite, 'isReload' | 'onRefused'> {
  readonly lease?: ILease;
  /** The versions that were read before the value was made. */
  readonly pins?: VersionMap;
}

/** An entry to store under a key; no entry deletes it. */
export interface ITierWrite extends ITerms {
  readonly key: string;
  readonly entry: ICacheEntry | undefined;
}

/** The circumstances of a write. */
export interface IWriteContext {
  readonly settings: ISettings;
  /** The serial up to which the entries are known to have escaped every invalidation. */
  readonly since: number;
  /** The values come from outside the local tiers. */
  readonly isFromOutside: boolean;
  /** It is the user's word, so a failure is owed to the tier. */
  readonly isInvalidation: boolean;
  /** Takes the place of the tier's own, for a caller who has waited already. */
  readonly deadline?: Deadline;
}

type PinnedWrite = IWrite & Pick<ITerms, 'pins'>;

/** Sets or deletes keys, unless it is a load's result for a fenced tier: see `committing`. */
export function write(
  tier: Tier,
  wanted: ITierWrite[],
  context: IWriteContext,
  notBefore?: Promise<unknown>,
): MaybePromise<unknown> {
  const { guard, copies, isBare, versions } = tier;
  const { settings, isInvalidation } = context;
  const { passThrough, isLazy } = settings;
  const now = Date.now();
  const writes = wanted.map((one) => toWrite(tier, one, isLazy, now));
  let needsStamps = false;
  for (let i = 0; i < wanted.length; i++) {
    const { key, entry } = wanted[i];
    if (!entry) continue;
    if (context.isFromOutside) copies.noteFresh(key, steadyTime(now));
    needsStamps ||=
      !isBare && versionKeysOf(writes[i].key, entry, versions.coversNamespaces).length > 0;
  }
  // The usual write to memory, with no order to keep and nothing to stamp.
  const isPlain = writes.length === 1 && !isInvalidation && !needsStamps && isLazy;
  if (isPlain && guard.writer.isInstant) return guard.writer.writeAtOnce(writes[0], passThrough);

  const written = send(tier, writes, {
    isInvalidation,
    deadline: context.deadline,
    notBefore,
    // A bare storage has no entry for the strategy to expire, so eagerness is left to it.
    passThrough: isBare && !isLazy ? { ...passThrough, isLazy } : passThrough,
    prepare: needsStamps ? (due) => stamp(tier, due, context.since) : undefined,
  });
  if (isLazy || isBare || tier.fence) return written;
  wanted.forEach(({ entry }, i) => {
    const { key, content } = writes[i];
    if (entry?.meta) guard.writer.expiry.schedule(key, endOf(entry) - now, content as ICacheEntry);
  });
  return written;
}

/** Deletes what `change` covers, as an invalidation. A prefix must pass `tier.canDelete`. */
export function erase(
  tier: Tier,
  { keys, prefix }: Change,
  notBefore?: Promise<unknown>,
  options?: ISweepOptions,
): MaybePromise<unknown> {
  const { guard, deadline, space } = tier;
  const plan = { deadline, isInvalidation: true, notBefore };
  if (keys)
    return send(
      tier,
      keys.map((key) => deletion(space + key)),
      plan,
    );
  const stored = space + prefix;
  if (stored !== '' && !guard.facade.canList)
    return send(tier, [deletion(namespaceTagKey(stored))], plan);
  const hasVersions = stored !== '' && guard.mustDeleteKeyVersions && !tier.isBare;
  const prefixes = hasVersions ? [stored, keyVersionOf(stored)] : [stored];
  return each(prefixes, (it) => guard.writer.deleteByPrefix(it, plan, options));
}

/** The request that stores leased entries in a fenced tier, and tells `finish` which it accepted. */
export function committing(
  tier: Tier,
  wanted: ITierWrite[],
  context: IWriteContext,
  finish: (verdicts: boolean[]) => void,
): IRequest<boolean[], void> {
  const now = Date.now();
  const writes = wanted.map(
    (one) => toWrite(tier, one, context.settings.isLazy, now) as PinnedWrite & IFencedWrite,
  );
  const hasVersions = writes.some(({ tagKeys }) => tagKeys);
  return {
    access: 'write',
    deadline: tier.deadline.forBatch(wanted.length),
    send: () =>
      hasVersions ? commitStamped(tier, writes, context.since) : tier.fence!.commit(writes),
    finish,
  };
}

async function commitStamped(
  tier: Tier,
  writes: (PinnedWrite & IFencedWrite)[],
  since: number,
): Promise<boolean[]> {
  const fence = tier.fence!;
  const { versionKeys, claimed } = claimFor(tier, writes);
  // An entry that is stamped with its pins is a miss by itself if they are outdated. So it need not
  // wait for the claim, which then only lengthens their lives and tells whether they held.
  const isPinned = writes.every(({ pins }, i) => versionKeys[i].every((key) => pins?.get(key)));
  const current = isPinned ? undefined : await claimed;
  const stamped = writes.map((it, i) =>
    withVersions(tier, it, versionKeys[i], current ?? it.pins!, since),
  );
  const valid = stamped.filter(({ content }) => content !== undefined);
  const outdated = stamped.filter(({ content }) => content === undefined);
  if (outdated.length > 0) void fence.release(outdated.map(({ lease }) => lease));
  const [verdicts, latest] = await Promise.all([
    valid.length > 0 ? fence.commit(valid) : [],
    claimed,
  ]);
  let next = 0;
  return stamped.map(
    ({ content, pins }, i) =>
      content !== undefined && verdicts[next++] && pinsHold(pins, versionKeys[i], latest),
  );
}

/** Gives each entry among `writes` its stamps. One that is outdated already becomes a delete. */
function stamp(tier: Tier, writes: PinnedWrite[], since: number): MaybePromise<PinnedWrite[]> {
  const { versionKeys, claimed } = claimFor(tier, writes);
  return andThen(claimed, (current) =>
    writes.map((it, i) => withVersions(tier, it, versionKeys[i], current, since)),
  );
}

/** Claims the versions that `writes` need, for as long as their entries live. */
function claimFor(
  { versions }: Tier,
  writes: IWrite[],
): { versionKeys: string[][]; claimed: MaybePromise<VersionMap> } {
  const now = Date.now();
  let lifetime = 1;
  const versionKeys = writes.map(({ key, content }) => {
    const entry = content as ICacheEntry | undefined;
    const keys = entry ? versionKeysOf(key, entry, versions.coversNamespaces) : [];
    if (keys.length > 0) lifetime = Math.max(lifetime, endOf(entry!) - now);
    return keys;
  });
  return { versionKeys, claimed: versions.claim([...new Set(versionKeys.flat())], lifetime) };
}

function withVersions<W extends PinnedWrite>(
  { guard }: Tier,
  write: W,
  keys: string[],
  current: VersionMap,
  since: number,
): W {
  if (keys.length === 0) return write;
  const isOutdated =
    !pinsHold(write.pins, keys, current) || guard.history.changedSince(keys, since);
  const stamps = keys.map((key) => current.get(key)!);
  return {
    ...write,
    content: isOutdated ? undefined : withStamps(write.content as ICacheEntry, stamps),
  };
}

function pinsHold(pins: VersionMap | undefined, keys: string[], current: VersionMap): boolean {
  return !pins || keys.every((key) => !pins.has(key) || pins.get(key) === current.get(key));
}

function send(
  tier: Tier,
  writes: IWrite[],
  plan: Omit<IWritePlan, 'deadline'> & { deadline?: Deadline },
): MaybePromise<unknown> {
  const { guard } = tier;
  const deadline = (plan.deadline ?? tier.deadline).forBatch(writes.length);
  if (plan.isInvalidation && guard.mustDeleteKeyVersions && !tier.isBare) {
    for (const { key } of writes.slice())
      if (!isTagKey(key)) writes.push(deletion(keyVersionOf(key)));
  }
  return guard.writer.write(writes, { ...plan, deadline });
}

function toWrite(tier: Tier, one: ITierWrite, isLazy: boolean, now: number): PinnedWrite {
  const { entry, lease, pins } = one;
  const { guard, space } = tier;
  const key = space === '' ? one.key : space + one.key;
  if (!entry) return deletion(key);
  const end = endOf(entry);
  if (end > guard.writer.heldUntil) guard.writer.heldUntil = end;
  if (entry.dependsOn) guard.expectDependents();
  const exact = Math.max(1, end - now);
  // Redis can remove an eager entry on the dot, which no timer here could do without a race.
  const lifetime = tier.fence && !isLazy ? exact : Math.ceil(exact / 1000) * 1000;
  const { content, lifetime: life } = tier.isBare
    ? bareWrite(key, entry)
    : { content: toStoredForm(guard, entry, now), lifetime };
  if (!lease && !pins) return { key, content, lifetime: life };
  const isWatched = (it: string): boolean =>
    versionedKeyOf(it) === undefined && !(tier.canCatchUp && pins?.get(it));
  const tagKeys =
    entry.tags || entry.dependsOn ? versionKeysOf(key, entry).filter(isWatched) : undefined;
  return {
    key,
    content,
    lifetime: life,
    lease,
    pins,
    tagKeys,
    isReload: one.isReload,
    onRefused: one.onRefused,
  };
}
