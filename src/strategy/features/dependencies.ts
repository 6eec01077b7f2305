// `dependencies`. A key that an entry depends on gets a version of its own, like a tag's, which any
// invalidation of the key drops. The entry is stamped with those versions and with its calls' tags.
import type { ICacheEntry } from '../../storage/contract.js';
import { keyVersionOf, versionedKeyOf } from '../../storage/shapes.js';
import { steadyTime } from '../../support/clock.js';
import { getOrCreate } from '../../support/collections.js';
import { attempt, ignore } from '../../support/maybe-async.js';
import type { Call } from '../flight/call.js';
import { pin } from '../flight/catch-up.js';
import type { Flight } from '../flight/flight.js';
import { hooksOf, type IHooks } from '../flight/hooks.js';
import type { IRecord } from '../load/record.js';
import { scopes } from '../load/scope.js';
import type { ISite } from '../load/site.js';
import { amended, expiryOf, Recorded, withinLife, type IFoundEntry } from '../model/entry.js';
import { methodTag, namespaceTagKeysOf, tagKey, tagKeysOf } from '../model/key-space.js';
import { invalidations } from '../tags/history.js';
import { entryFor } from '../tier/entry-for.js';
import type { TierStack } from '../tier/stack.js';
import type { Tier } from '../tier/tier.js';
import type { VersionMap } from '../tier/versions.js';
import { joined, type Feature, type IFeed } from './feature.js';

const MAX_CALLS = 1000;
const MAX_VERSIONS = 20_000;

/** See `Feature`. */
export const dependencies: Feature = (settings, { tiers, feeds }) => {
  if (!settings.dependencies) return undefined;
  for (const { guard } of tiers.writable) guard.expectDependents();
  return recording(feeds, true);
};

/** The hooks of a call whose loads are recorded, and that trusts only entries whose loads were. */
function recording(feeds: readonly IFeed[], isAskedFor: boolean): IHooks {
  const wanted = [Recorded.calls, ...feeds.map((it) => `${it.name}(${it.version})`)].join(' ');
  const isRecorded = ({ recorded, dependsOn }: ICacheEntry): boolean =>
    recorded === wanted ||
    recorded === Recorded.all ||
    // Release 0.2 did not say so, but only a recorded load has dependencies.
    (recorded ?? (dependsOn ? Recorded.calls : '')).startsWith(wanted);
  const isBehind = ({ dependsOn }: ICacheEntry, now: number): boolean => {
    for (let i = 0; i < feeds.length; i++)
      if (steadyTime(now) >= feeds[i].trustedUntil && hasRead(dependsOn, feeds[i])) return true;
    return false;
  };
  const check = (entry: IFoundEntry | undefined, { loader }: Call): IFoundEntry | undefined => {
    if (!entry || entry.isValueOnly) return entry;
    // With no loader there is no better value to be had, and only a feed promises more than that.
    if (!isRecorded(entry) && (loader || feeds.length > 0)) return undefined;
    return isBehind(entry, Date.now()) ? amended(entry, { hasLapsed: true }) : entry;
  };
  return {
    kind: wanted,
    quick: (entry, _, now) => (isRecorded(entry) && !isBehind(entry, now) ? entry : undefined),
    found: (found, call) => found.map((entry) => check(entry, call)),
    record: ({ tiers }) => new Dependencies(tiers, feeds, wanted, isAskedFor),
    store: (entry, site, record) =>
      record ? (record as Dependencies).applyTo(entry, site) : entry,
  };
}

function hasRead(dependsOn: string[] | undefined, { tag }: IFeed): boolean {
  return !!dependsOn?.some((key) => key.endsWith(tagKey('', tag)));
}

/** Whether `entry` can be fresh as far as `feeds` are concerned. */
export function isFollowed(entry: IFoundEntry, feeds: readonly IFeed[]): boolean {
  return feeds.length === 0 || !!recording(feeds, true).quick!(entry, '', Date.now());
}

/** The record of the loader that is running, if it keeps one. */
export function openRecord(): Dependencies | undefined {
  const record = scopes.store?.getStore()?.record;
  return record?.isOpen ? (record as Dependencies) : undefined;
}

/** What one loader has used so far: the cached calls that it made, at any depth, and feeds' tags. */
export class Dependencies implements IRecord {
  isOpen = true;
  isIsolated = false;
  problem: string | undefined = undefined;
  /** The same for a value only: the load's error may still be shared and remembered. */
  problemIfValue: string | undefined = undefined;
  /** The versions that the result is good only with, each with the serial at its first use. */
  private readonly used = new Map<string, number>();
  /** For each call that has no answer yet, whether what it has read has been invalidated. */
  private pending: Set<() => boolean> | undefined = undefined;
  private pins: Map<Tier, Map<string, Promise<VersionMap | undefined>>> | undefined = undefined;
  /** When the first of those calls stops being fresh. */
  private freshUntil = Infinity;
  /** One of them was invalidated while it was being loaded. */
  private isOvertaken = false;
  private calls = 0;

  constructor(
    private readonly tiers: TierStack,
    private readonly feeds: readonly IFeed[],
    private readonly recorded: string,
    readonly isAskedFor: boolean,
  ) {
    if (!isAskedFor) for (const { guard } of tiers.writable) guard.expectDependents();
    for (const feed of feeds) feed.onLoad(this);
  }

  /** Whether the result is stored as one that has followed `feed`. */
  follows(feed: IFeed): boolean {
    return this.feeds.includes(feed);
  }

  get isOutdated(): boolean {
    if (this.isOvertaken || this.isIsolated || (this.problem && this.isAskedFor)) return true;
    for (const [key, since] of this.used) {
      if (since < invalidations.count && this.tiers.changedSince('', { dependsOn: [key] }, since))
        return true;
    }
    for (const isOutdated of this.pending ?? []) if (isOutdated()) return true;
    return false;
  }

  adapt(site: ISite): ISite {
    const own = hooksOf(site);
    if (own.record && own.kind!.includes(this.recorded)) return site;
    const hooks = recording(this.feeds, !!own.record);
    return {
      ...site,
      hooks: own.record ? joined(own, { ...hooks, store: undefined }) : joined(hooks, own),
    };
  }

  advance(): void {
    for (const key of this.used.keys()) this.used.set(key, invalidations.count);
  }

  pinsIn(tier: Tier): Promise<VersionMap> | undefined {
    const pins = [...(this.pins?.get(tier) ?? [])];
    if (pins.length === 0) return undefined;
    const versions = Promise.all(pins.map(([, pin]) => pin));
    return versions.then((it) => new Map(pins.map(([key], i) => [key, it[i]?.get(key)])));
  }

  /** Keeps the result from being stored. `problem` is what the user is told, once. */
  refuse(problem: string): void {
    this.problem ??= problem;
  }

  /** Makes the result depend on `tags`, as the namespace `space` of the cache with `tiers` has them. */
  addTags(tiers: TierStack, space: string, tags: readonly string[]): void {
    const spaces = this.spacesOf(tiers, 'tags of a cache that has other storages');
    for (const outer of spaces) for (const it of tagKeysOf(outer + space, tags)) this.add(it);
  }

  noteCall(flight: Flight): void {
    const { call } = flight;
    const keys = this.addKey(
      flight.hasKey ? flight.key : undefined,
      call.tiers,
      call.site,
      flight.since,
    );
    let isAsking = false;
    const isOutdated = (): boolean => {
      // Calls may wait for one another in a circle.
      if (isAsking) return false;
      isAsking = true;
      const answer =
        flight.standing === 'revoked' ||
        (flight.phase === 'writing' ? !flight.isCurrent(flight.entry!) : flight.isLoadOutdated);
      isAsking = false;
      return answer;
    };
    (this.pending ??= new Set()).add(isOutdated);
    flight.onAnswer(() => {
      this.pending!.delete(isOutdated);
      if (this.isOpen) this.noteAnswer(flight, keys);
    });
  }

  noteRunning(isOutdated: () => boolean): void {
    (this.pending ??= new Set()).add(isOutdated);
  }

  noteWrite(
    key: string,
    entry: ICacheEntry | undefined,
    inner: Dependencies,
    site: ISite,
    written: unknown,
  ): void {
    const keys = this.addKey(key, inner.tiers, site, invalidations.count);
    for (const it of keys.flatMap((stored) => tagKeysOf(stored, entry?.tags ?? []))) this.add(it);
    this.takeOver(inner);
    if (entry) this.freshUntil = Math.min(this.freshUntil, expiryOf(entry));
    else this.isOvertaken = true;
    // The write drops the key's version, so only a pin from after it can hold.
    const landed = Promise.resolve(written);
    for (const [tier, pins] of this.pins ?? [])
      for (const it of keys.map(keyVersionOf))
        pins.set(
          it,
          landed.then(() => pin(tier, [it]), ignore),
        );
  }

  /** `entry` with what its loader used; `undefined` if it is not to be stored after all. */
  applyTo(entry: ICacheEntry, { label }: ISite): ICacheEntry | undefined {
    const { tiers, used, freshUntil } = this;
    if (this.isIsolated) return undefined;
    const isBare = used.size > 0 && tiers.withoutMetadata;
    const problem =
      this.problem ??
      this.problemIfValue ??
      (isBare && 'a bare storage cannot record its dependencies');
    if (problem && !this.isAskedFor) return entry;
    if (problem)
      return tiers.telemetry.warnOnce('write', `a result of ${label} was not stored: ${problem}.`);
    entry.recorded = this.recorded;
    if (used.size === 0) return entry;
    const now = Date.now();
    if (this.isOvertaken || freshUntil <= now) return undefined;
    entry.dependsOn = [...used.keys()];
    if (freshUntil < Infinity) entry.freshUntil = freshUntil;
    return withinLife(entry, now);
  }

  /** Adds what a call of `key` depends on before its answer is known, and gives its stored names. */
  private addKey(key: string | undefined, tiers: TierStack, site: ISite, since: number): string[] {
    const spaces = this.spacesOf(tiers, `${site.label}, which is cached in other storages`);
    const keys = key === undefined ? [] : spaces.map((space) => space + key);
    const { tags, owner, requiredTags = tags } = site.settings;
    const known = [
      ...(Array.isArray(requiredTags) ? requiredTags : []),
      ...(owner === undefined ? [] : [methodTag(owner)]),
    ];
    const coversNamespaces = this.tiers.writable.some(({ versions }) => versions.coversNamespaces);
    for (const stored of keys) {
      this.add(keyVersionOf(stored));
      for (const it of tagKeysOf(stored, known)) this.add(it, since);
      if (coversNamespaces) for (const it of namespaceTagKeysOf(stored)) this.add(it, since);
    }
    return keys;
  }

  private noteAnswer(flight: Flight, keys: string[]): void {
    const { call, entry, load, answer, since } = flight;
    const { tags } = call.site.settings;
    const inner = answer === 'interim' ? undefined : (load?.record as Dependencies | undefined);
    this.isOvertaken ||= flight.standing === 'revoked' || !!(entry as IFoundEntry)?.hasLapsed;
    // A remembered failure does not say what its loader had used.
    this.isOvertaken ||= answer === 'error' && !load;
    // A value that was not stored has no entry, but what is made of it still needs its tags.
    const tagsOfValue = (): unknown =>
      typeof tags === 'function' && tags(flight.outcome, ...call.args);
    const given = entry ? entry.tags : answer === 'value' && attempt(tagsOfValue, ignore);
    if (Array.isArray(given))
      for (const it of keys.flatMap((key) => tagKeysOf(key, given))) this.add(it, since);
    if (inner) this.takeOver(inner);
    else for (const it of entry?.dependsOn ?? []) this.add(it, since);
    const until = entry && (load && answer === 'value' ? lastExpiry(call, entry) : expiryOf(entry));
    this.freshUntil = Math.min(this.freshUntil, until ?? Infinity);
  }

  private takeOver(inner: Dependencies): void {
    this.problem ??= inner.problem;
    this.problemIfValue ??= inner.problemIfValue;
    this.isIsolated ||= inner.isIsolated;
    this.isOvertaken ||= inner.isOutdated;
    this.freshUntil = Math.min(this.freshUntil, inner.freshUntil);
    for (const key of inner.used.keys()) this.add(key, invalidations.count, inner);
  }

  private add(key: string, since = invalidations.count, from?: Dependencies): void {
    const { used, tiers } = this;
    if (this.problem) return;
    if (used.has(key)) return void (since < used.get(key)! && used.set(key, since));
    // A key has another name in each namespace that is given as a tier.
    const isCall = versionedKeyOf(key) !== undefined;
    if (
      isCall &&
      ++this.calls > MAX_CALLS * new Set(tiers.writable.map(({ space }) => space)).size
    ) {
      return this.refuse(`it depends on more than ${MAX_CALLS} cached calls`);
    }
    if (used.size >= MAX_VERSIONS)
      return this.refuse(`it depends on more than ${MAX_VERSIONS} tags and calls`);
    used.set(key, since);
    for (const tier of tiers.fenced) {
      const pins = getOrCreate((this.pins ??= new Map()), tier, () => new Map());
      pins.set(key, from?.pins?.get(tier)?.get(key) ?? pin(tier, [key]));
    }
  }

  /**
   * What goes before the keys of `inner` in this cache's storages, if its invalidations reach them
   * all: directly, or because they stand in front of a storage that both use.
   */
  private spacesOf(inner: TierStack, otherwise: string): string[] {
    const { writable } = this.tiers;
    const spaceIn = (tier: Tier): string | undefined =>
      inner.writable.find(({ guard }) => guard === tier.guard)?.space;
    const last = writable.at(-1);
    const shared = last ? spaceIn(last) : '';
    const followed = (tier: Tier): string | undefined =>
      shared?.startsWith(last!.space) ? tier.space + shared.slice(last!.space.length) : undefined;
    const spaces = new Set(writable.map((tier) => spaceIn(tier) ?? followed(tier)));
    if (shared !== undefined && !spaces.has(undefined)) return [...spaces] as string[];
    this.refuse(`it uses ${otherwise}`);
    return [];
  }
}

/** Nested strategies give their tiers lifetimes of their own. */
function lastExpiry({ tiers, site }: Call, entry: ICacheEntry): number {
  if (!tiers.writable.some(({ spec }) => spec.defaults)) return expiryOf(entry);
  const held = tiers.writable.map(
    (tier) => attempt(() => entryFor(tier, entry, site.settings, Infinity), ignore) as ICacheEntry,
  );
  return Math.max(...held.map((it) => (it ? expiryOf(it) : 0)));
}
