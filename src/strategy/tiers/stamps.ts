import type { ICacheEntry } from '../../storage/contract.js';
import type { ICoordinatedWrite } from '../../storage/coordinator.js';
import { andThen, type MaybePromise } from '../../support/maybe-async.js';
import { endOf } from '../entry.js';
import { namespaceTagKeysOf, tagKeysOf } from '../key-space.js';
import type { Deadline } from './deadline.js';
import type { Guard } from './guard.js';

const NONE: string[] = [];

/**
 * The versions that an entry is stamped with. Where keys cannot be listed, a namespace is cleared
 * through a version of its own.
 */
export function versionKeysOf(key: string, { tags }: ICacheEntry, canList: boolean): string[] {
  const ofTags = tags ? tagKeysOf(key, tags) : NONE;
  return canList ? ofTags : [...ofTags, ...namespaceTagKeysOf(key)];
}

/**
 * Gives each entry among `writes` its stamps. One whose tag was invalidated after the tick
 * `since` becomes a delete.
 */
export function stamp<W extends ICoordinatedWrite>(
  guard: Guard,
  writes: W[],
  since: number,
  deadline: Deadline,
): MaybePromise<W[]> {
  const now = Date.now();
  let lifetime = 1;
  const versionKeys = writes.map(({ key, content }) => {
    if (content === undefined) return NONE;
    const keys = versionKeysOf(key, content as ICacheEntry, guard.driver.canList);
    if (keys.length > 0) lifetime = Math.max(lifetime, endOf(content as ICacheEntry) - now);
    return keys;
  });
  const claimed = guard.versions.claim([...new Set(versionKeys.flat())], lifetime, deadline);
  return andThen(claimed, (versions) =>
    writes.map((write, i) => {
      const keys = versionKeys[i];
      if (keys.length === 0) return write;
      if (guard.tagLog.changedSince(keys, since)) return { ...write, content: undefined };
      const stamps = keys.map((key) => versions.get(key)!);
      return { ...write, content: { ...(write.content as ICacheEntry), stamps } };
    }),
  );
}

/** Turns into a miss each entry whose stamps are not its tags' current versions. */
export function dropInvalidated<E extends ICacheEntry>(
  guard: Guard,
  keys: string[],
  entries: (E | undefined)[],
): MaybePromise<(E | undefined)[]> {
  const versionKeys = entries.map((entry, i) => {
    if (!entry) return NONE;
    const ofTags = versionKeysOf(keys[i], entry, true);
    const hasNamespaceStamps = (entry.stamps?.length ?? 0) > ofTags.length;
    return hasNamespaceStamps ? versionKeysOf(keys[i], entry, false) : ofTags;
  });
  const distinct = [...new Set(versionKeys.flat())];
  if (distinct.length === 0) return entries;
  return andThen(guard.versions.read(distinct), (found) => {
    const versions = new Map(distinct.map((key, i) => [key, found[i]]));
    return entries.map((entry, i) => {
      const isCurrent = (key: string, k: number): boolean =>
        entry!.stamps?.[k] !== undefined && entry!.stamps[k] === versions.get(key);
      return versionKeys[i].every(isCurrent) ? entry : undefined;
    });
  });
}
