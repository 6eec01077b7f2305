// Turning entries into what one tier is sent: stamped, in their stored form and with their lifetimes.
import type { ICacheEntry } from '../../storage/contract.js';
import type { IFencedWrite, ISweepOptions } from '../../storage/coordinator.js';
import { isTagKey, keyVersionOf, versionedKeyOf } from '../../storage/shapes.js';
import { andThen, each, type MaybePromise } from '../../support/maybe-async.js';
import { endOf, withStamps } from '../model/entry.js';
import { namespaceTagKey, type Change } from '../model/key-space.js';
import type { ISettings } from '../model/settings.js';
import { invalidations } from '../tags/history.js';
import { bareWrite } from './bare.js';
import { deletion, type ITerms, type IWrite } from './facade.js';
import { toStoredForm } from './stored-form.js';
import type { Tier } from './tier.js';
import { versionKeysOf, type VersionMap } from './versions.js';
import type { IWritePlan } from './writer.js';

/** An entry to store under a key; no entry deletes it. */
export interface ITierWrite extends ITerms {
  readonly key: string;
  readonly entry: ICacheEntry | undefined;
}

/** A plan for one tier, whose own deadline is the default. */
type Plan = Partial<IWritePlan>;

/**
 * Sets or deletes keys, unless it is a load's result for a fenced tier: see `commit`. For both, the
 * entries must have escaped every invalidation until now.
 */
export function write(
  tier: Tier,
  wanted: ITierWrite[],
  { passThrough, isLazy }: ISettings,
  plan?: Plan,
): MaybePromise<unknown> {
  const { guard, copies, isBare } = tier;
  const now = Date.now();
  const since = invalidations.count;
  const writes = wanted.map((one) => toWrite(tier, one, isLazy, now));
  const needsStamps = writes.some(hasVersions);
  // The usual write to memory, with no order to keep and nothing to stamp.
  const isPlain = writes.length === 1 && !plan && !needsStamps && isLazy;
  if (isPlain && guard.writer.isInstant) return guard.writer.writeAtOnce(writes[0], passThrough);

  if (plan?.isInvalidation) copies.noteFresh(wanted);
  const stamp = (due: IWrite[]): MaybePromise<IWrite[]> =>
    andThen(claimFor(tier, due), (current) => due.map((it) => stamped(tier, it, current, since)));
  const written = send(tier, writes, {
    ...plan,
    // A bare storage has no entry for the strategy to expire, so eagerness is left to it.
    passThrough: isBare && !isLazy ? { ...passThrough, isLazy } : passThrough,
    prepare: needsStamps ? stamp : undefined,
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
  const hasKeyVersions = stored !== '' && guard.mustDeleteKeyVersions && !tier.isBare;
  const prefixes = hasKeyVersions ? [stored, keyVersionOf(stored)] : [stored];
  return each(prefixes, (it) => guard.writer.deleteByPrefix(it, plan, options));
}

/** Stores leased entries in a fenced tier, and tells which it has accepted. */
export function commit(tier: Tier, wanted: ITierWrite[], isLazy: boolean): Promise<boolean[]> {
  const now = Date.now();
  const since = invalidations.count;
  const writes = wanted.map((one) => toWrite(tier, one, isLazy, now) as IWrite & IFencedWrite);
  return writes.some(hasVersions) ? commitStamped(tier, writes, since) : tier.fence!.commit(writes);
}

async function commitStamped(
  tier: Tier,
  writes: (IWrite & IFencedWrite)[],
  since: number,
): Promise<boolean[]> {
  const fence = tier.fence!;
  const claimed = claimFor(tier, writes);
  // An entry that is stamped with its pins is a miss by itself if they are outdated. So it need not
  // wait for the claim, which then only lengthens their lives and tells whether they held.
  const isPinned = writes.every(({ pins, versionKeys = [] }) =>
    versionKeys.every((key) => pins?.get(key)),
  );
  const current = isPinned ? undefined : await claimed;
  const ready = writes.map((it) => stamped(tier, it, current ?? it.pins!, since));
  const valid = ready.filter(({ content }) => content !== undefined);
  const outdated = ready.filter(({ content }) => content === undefined);
  if (outdated.length > 0) void fence.release(outdated.map(({ lease }) => lease));
  const [verdicts, latest] = await Promise.all([
    valid.length > 0 ? fence.commit(valid) : [],
    claimed,
  ]);
  let next = 0;
  return ready.map((it) => it.content !== undefined && verdicts[next++] && pinsHold(it, latest));
}

const hasVersions = ({ versionKeys }: IWrite): boolean => versionKeys !== undefined;

/** Claims the versions that `writes` need, for as long as their entries live. */
function claimFor({ versions, deadline }: Tier, writes: IWrite[]): MaybePromise<VersionMap> {
  const needy = writes.filter(hasVersions);
  const end = needy.reduce((last, it) => Math.max(last, endOf(it.content as ICacheEntry)), 0);
  const keys = new Set(needy.flatMap(({ versionKeys }) => versionKeys!));
  return versions.claim([...keys], Math.max(1, end - Date.now()), deadline);
}

/** `write` with its stamps. It becomes a delete if a version was invalidated `since` it was asked for. */
function stamped<W extends IWrite>(
  { guard }: Tier,
  write: W,
  current: VersionMap,
  since: number,
): W {
  const { versionKeys, content } = write;
  if (!versionKeys) return write;
  const isOutdated = !pinsHold(write, current) || guard.history.changedSince(versionKeys, since);
  const stamps = versionKeys.map((key) => current.get(key)!);
  return { ...write, content: isOutdated ? undefined : withStamps(content as ICacheEntry, stamps) };
}

function pinsHold({ pins, versionKeys = [] }: IWrite, current: VersionMap): boolean {
  return versionKeys.every((key) => !pins?.has(key) || pins.get(key) === current.get(key));
}

function send(tier: Tier, writes: IWrite[], plan: Plan): MaybePromise<unknown> {
  const { guard } = tier;
  const { isInvalidation = false } = plan;
  const deadline = (plan.deadline ?? tier.deadline).forBatch(writes.length);
  if (isInvalidation && guard.mustDeleteKeyVersions && !tier.isBare) {
    for (const { key } of writes.slice())
      if (!isTagKey(key)) writes.push(deletion(keyVersionOf(key)));
  }
  return guard.writer.write(writes, { ...plan, isInvalidation, deadline });
}

function toWrite(tier: Tier, one: ITierWrite, isLazy: boolean, now: number): IWrite {
  const { entry, lease, pins, isReload, onRefused } = one;
  const { guard, space, versions } = tier;
  const key = space === '' ? one.key : space + one.key;
  if (!entry) return deletion(key);
  const end = endOf(entry);
  if (end > guard.writer.heldUntil) guard.writer.heldUntil = end;
  if (tier.isBare) return { ...bareWrite(key, entry), lease, isReload, onRefused };
  if (entry.dependsOn) guard.expectDependents();
  const exact = Math.max(1, end - now);
  // Redis can remove an eager entry on the dot, which no timer here could do without a race.
  const lifetime = tier.fence && !isLazy ? exact : Math.ceil(exact / 1000) * 1000;
  const content = toStoredForm(guard, entry, now);
  const needed = versionKeysOf(key, entry, versions.coversNamespaces);
  const versionKeys = needed.length > 0 ? needed : undefined;
  if (!lease && !pins && !versionKeys) return { key, content, lifetime };
  const isWatched = (it: string): boolean =>
    versionedKeyOf(it) === undefined && !(tier.canCatchUp && pins?.get(it));
  const tagKeys = lease && versionKeys && versionKeysOf(key, entry).filter(isWatched);
  return { key, content, lifetime, versionKeys, lease, pins, tagKeys, isReload, onRefused };
}
