// A tag has a random version in each storage, and an entry is stamped with the versions of its
// tags. Invalidating deletes the version, so it is one write however many entries there are, and a
// version that is lost makes misses, since no later one can equal it.
import type { ICacheEntry } from '../../storage/contract.js';
import { andThen, type MaybePromise } from '../../support/maybe-async.js';
import { Rounds } from '../../support/rounds.js';
import { namespaceTagKeysOf, tagKeysOf } from '../model/key-space.js';
import { invalidations } from '../tags/history.js';
import { LastCheck } from '../tags/last-check.js';
import type { Deadline } from './deadline.js';
import type { Guard } from './guard.js';

/** Some versions, by their keys. */
export type VersionMap = Map<string, string | undefined>;

const NONE: string[] = [];

/** The keys of the versions that an entry is stamped with. */
export function versionKeysOf(key: string, entry: ICacheEntry, withNamespaces = false): string[] {
  const ofTags = entry.tags ? tagKeysOf(key, entry.tags) : NONE;
  const named = entry.dependsOn ? [...ofTags, ...entry.dependsOn] : ofTags;
  return withNamespaces ? [...named, ...namespaceTagKeysOf(key)] : named;
}

/** The versions that `entry` was stamped with, as pins for a write that keeps its value. */
export function stampsOf(key: string, entry: ICacheEntry): VersionMap {
  return pairsOf(versionKeysOf(key, entry), entry.stamps ?? NONE);
}

function pairsOf(keys: string[], versions: unknown[]): VersionMap {
  return new Map(keys.map((key, i) => [key, versions[i] as string | undefined]));
}

/** One tier's versions: those that its storage makes itself, or else ordinary entries in it. */
export class Versions {
  /** Where keys cannot be listed, a namespace is cleared through a version of its own. */
  readonly coversNamespaces: boolean;
  private readonly reads: Rounds<string[][], VersionMap>;
  /** No other process changes the storage, so its history has every invalidation. */
  private readonly isAllInHistory: boolean;

  constructor(
    private readonly guard: Guard,
    private readonly deadline: Deadline,
  ) {
    const { storage, canList, coordination } = guard.facade;
    this.coversNamespaces = !canList;
    this.isAllInHistory = !!storage.isInProcess && !storage.partition && canList;
    // The hits of one tick share a read, as they mostly have the same tags.
    const sharesReads = coordination.tagVersions !== undefined && !storage.partition;
    this.reads = new Rounds(
      () => (sharesReads ? Promise.resolve() : undefined),
      (lists) => this.fetch(lists),
    );
  }

  /** The version under each key of the lists, if there is one. */
  read(lists: string[][]): MaybePromise<VersionMap> {
    return this.reads.add(lists);
  }

  /** The version under each key, made if missing and kept for at least `lifetime` milliseconds. */
  claim(keys: string[], lifetime: number): MaybePromise<VersionMap> {
    const { facade, storedVersions } = this.guard;
    const claimed = facade.coordination.tagVersions?.claimTags(keys, lifetime);
    if (claimed) return claimed.then((versions) => pairsOf(keys, versions));
    return storedVersions.claims.add({ keys, lifetime, deadline: this.deadline });
  }

  /** Turns into a miss each entry whose stamps are not the current versions. */
  dropInvalidated<E extends ICacheEntry>(
    keys: string[],
    entries: (E | undefined)[],
  ): MaybePromise<(E | undefined)[]> {
    const versionKeys = entries.map((entry, i) => {
      if (!entry) return NONE;
      const named = versionKeysOf(keys[i], entry);
      const hasNamespaceStamps = (entry.stamps?.length ?? 0) > named.length;
      return hasNamespaceStamps ? versionKeysOf(keys[i], entry, true) : named;
    });
    if (versionKeys.every(({ length }) => length === 0)) return entries;
    return andThen(this.read(versionKeys), (current) =>
      entries.map((entry, i) => {
        const isCurrent = (key: string, k: number): boolean =>
          entry!.stamps?.[k] !== undefined && entry!.stamps[k] === current.get(key);
        return versionKeys[i].every(isCurrent) ? entry : undefined;
      }),
    );
  }

  /**
   * Whether `entry` is known at once to have the current versions. In memory every invalidation is
   * in the history, so after one read of its versions an entry is good until one of them shows there.
   */
  isCurrentAtOnce(key: string, entry: ICacheEntry): boolean {
    const { history } = this.guard;
    if (LastCheck.holds(entry, history)) return true;
    const serial = invalidations.count;
    if (!this.isAllInHistory || !(this.dropInvalidated([key], [entry]) as unknown[])[0])
      return false;
    LastCheck.note(entry, history, serial, versionKeysOf(key, entry));
    return true;
  }

  private fetch(asked: string[][][]): MaybePromise<VersionMap> {
    const { facade, trust, storedVersions } = this.guard;
    const { tagVersions } = facade.coordination;
    const distinct = new Set<string>();
    for (const lists of asked) for (const list of lists) for (const key of list) distinct.add(key);
    const keys = [...distinct];
    const read = tagVersions
      ? trust.read(keys, (believed) => tagVersions.readTags(believed))
      : andThen(storedVersions.read(keys), (entries) => entries.map((it) => it?.content));
    return andThen(read, (versions) => pairsOf(keys, versions));
  }
}
