// A tag has a random version in each storage, and an entry is stamped with the versions of its
// tags. Invalidating deletes the version, so it is one write however many entries there are, and a
// version that is lost makes misses, since no later one can equal it.
import type { ICacheEntry } from '../../storage/contract.js';
import type { ICoordinatedWrite } from '../../storage/coordinator.js';
import { isEntry } from '../../storage/shapes.js';
import { andThen, type MaybePromise } from '../../support/maybe-async.js';
import { randomId } from '../../support/random-id.js';
import { Rounds } from '../../support/rounds.js';
import { endOf, metaOf } from '../model/entry.js';
import { namespaceTagKeysOf, tagKeysOf } from '../model/key-space.js';
import { invalidations } from '../tags/history.js';
import { LastCheck } from '../tags/last-check.js';
import type { Deadline } from './deadline.js';
import type { Writer } from './writer.js';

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

/** A wish for the version under each key, made if missing and kept for at least `lifetime` ms. */
interface IClaim {
  readonly keys: string[];
  readonly lifetime: number;
  readonly deadline: Deadline;
}

/** One storage's versions: those that it makes itself, or else ordinary entries in it. */
export class Versions {
  /** Where keys cannot be listed, a namespace is cleared through a version of its own. */
  readonly coversNamespaces: boolean;
  private readonly reads: Rounds<string[][], VersionMap>;
  /** Two claims at once would each make a version, and the loser's entries would be misses. */
  private readonly claims = new Rounds<IClaim, VersionMap>(
    (running) => running,
    (claims) => claims[0].deadline.whileProgressing(() => this.claimAll(claims)),
  );
  /** No other process changes the storage, so its history has every invalidation. */
  private readonly isAllInHistory: boolean;

  constructor(private readonly writer: Writer) {
    const { storage, canList, coordination } = writer.facade;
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
  claim(keys: string[], lifetime: number, deadline: Deadline): MaybePromise<VersionMap> {
    const claimed = this.writer.facade.coordination.tagVersions?.claimTags(keys, lifetime);
    if (claimed) return claimed.then((versions) => pairsOf(keys, versions));
    return this.claims.add({ keys, lifetime, deadline });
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
    const { history } = this.writer;
    if (LastCheck.holds(entry, history)) return true;
    const serial = invalidations.count;
    if (!this.isAllInHistory || !(this.dropInvalidated([key], [entry]) as unknown[])[0])
      return false;
    LastCheck.note(entry, history, serial, versionKeysOf(key, entry));
    return true;
  }

  private fetch(asked: string[][][]): MaybePromise<VersionMap> {
    const { facade, trust } = this.writer;
    const { tagVersions } = facade.coordination;
    const distinct = new Set<string>();
    for (const lists of asked) for (const list of lists) for (const key of list) distinct.add(key);
    const keys = [...distinct];
    const read = tagVersions
      ? trust.read(keys, (believed) => tagVersions.readTags(believed))
      : andThen(this.readEntries(keys), (entries) => entries.map((it) => it?.content));
    return andThen(read, (versions) => pairsOf(keys, versions));
  }

  /** The entry of the version under each key, if there is one. */
  private readEntries(keys: string[]): MaybePromise<(ICacheEntry<string> | undefined)[]> {
    const { trust, facade } = this.writer;
    const found = trust.read(keys, (asked) => facade.read(asked));
    return andThen(found, (values) => values.map((it) => (isVersion(it) ? it : undefined)));
  }

  private claimAll(claims: IClaim[]): MaybePromise<VersionMap> {
    const { writer } = this;
    const keys = [...new Set(claims.flatMap((it) => it.keys))];
    const lifetime = claims.reduce((longest, it) => Math.max(longest, it.lifetime), 0);
    const startedAt = invalidations.count;
    return andThen(this.readEntries(keys), (entries) => {
      const now = Date.now();
      // Rewriting a version can undo another process's delete of it, so there it is done rarely.
      const kept = Math.ceil(lifetime / 1000) * (writer.facade.isAsync ? 2000 : 1000);
      const versions = new Map<string, string>();
      const writes: ICoordinatedWrite[] = [];
      keys.forEach((key, i) => {
        const old = writer.history.changedSince([key], startedAt) ? undefined : entries[i];
        const content = old?.content ?? randomId();
        versions.set(key, content);
        if (old && endOf(old) >= now + lifetime) return;
        writes.push({ key, content: { content, meta: metaOf(now, kept) }, lifetime: kept });
      });
      const plan = { deadline: claims[0].deadline, isInvalidation: false };
      return andThen(writes.length > 0 && writer.write(writes, plan), () => versions);
    });
  }
}

function isVersion(value: unknown): value is ICacheEntry<string> {
  return isEntry(value) && typeof value.content === 'string';
}
