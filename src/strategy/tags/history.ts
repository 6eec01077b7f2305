import { hashOf } from '../../keys/class-name.js';
import { isTagKey, versionedKeyOf } from '../../storage/shapes.js';
import { PrefixMap } from '../../support/prefixes.js';
import { processWide } from '../../support/process-wide.js';
import type { Change } from '../model/key-space.js';

/** Counts the invalidations made or heard of here, to order them against loads with no clock. */
export const invalidations = processWide('invalidations', () => ({ count: 0 }));

/** This many names are always kept, and up to the larger number while a running load needs them. */
const FEW_NAMES = 5000;
const MOST_NAMES = 200_000;

/** Names fall into this many buckets, so that those of an entry fit in the bits of a small integer. */
const BUCKETS = 30;
const bucketOf = (name: string): number => hashOf(name) % BUCKETS;

/** The buckets of `versionKeys`, one bit for each: see `TagHistory.touchedSince`. */
export function bucketsOf(versionKeys: string[]): number {
  return versionKeys.reduce((bits, it) => bits | (1 << bucketOf(versionedKeyOf(it) ?? it)), 0);
}

/** The serial of each name's latest invalidation, oldest first. */
class Serials {
  /** Any name may have been invalidated up to this serial, as the record has been dropped. */
  forgottenUpTo = 0;
  readonly names = new PrefixMap<number>();
  private trimAt = 2 * FEW_NAMES;

  constructor(private readonly neededFrom: () => number) {}

  record(name: string): void {
    const { entries } = this.names;
    entries.delete(name);
    this.names.set(name, ++invalidations.count);
    if (entries.size <= this.trimAt) return;
    const needed = this.neededFrom();
    for (const [oldest, serial] of entries) {
      if (entries.size <= (serial > needed ? MOST_NAMES : FEW_NAMES)) break;
      entries.delete(oldest);
      this.forgottenUpTo = serial;
    }
    this.trimAt = entries.size + FEW_NAMES;
  }

  of(name: string): number {
    return this.names.entries.get(name) ?? this.forgottenUpTo;
  }
}

/** One storage's recent invalidations. It is the one answer to "has this changed since?". */
export class TagHistory {
  /** The serial of the latest invalidation of a tag, and of the latest one recorded at all. */
  latestTag = 0;
  latest = 0;
  private readonly latestInBucket = new Float64Array(BUCKETS);
  private readonly tags: Serials;
  private keys: Serials | undefined;
  private prefixes: Serials | undefined;

  /** `neededFrom` gives the oldest serial that a running load may still ask about. */
  constructor(private readonly neededFrom: () => number) {
    this.tags = new Serials(neededFrom);
  }

  /** From now on records keys and prefixes too. */
  includeKeys(): void {
    if (this.keys) return;
    [this.keys, this.prefixes] = [new Serials(this.neededFrom), new Serials(this.neededFrom)];
    this.latest = this.keys.forgottenUpTo = ++invalidations.count;
    this.latestInBucket.fill(this.latest);
  }

  /** Notes what `change` invalidates. */
  record({ keys, prefix }: Change): void {
    if (!keys) return this.add(this.prefixes, prefix);
    for (const key of keys) {
      if (!isTagKey(key)) this.add(this.keys, key);
      else if (versionedKeyOf(key) === undefined) this.add(this.tags, key);
    }
  }

  /** Whether the version under any of `versionKeys` may have been invalidated after `serial`. */
  changedSince(versionKeys: Iterable<string>, serial: number): boolean {
    if (this.latest <= serial) return false;
    for (const versionKey of versionKeys) {
      const key = versionedKeyOf(versionKey);
      if (key === undefined ? this.tags.of(versionKey) > serial : this.keyChanged(key, serial))
        return true;
    }
    return false;
  }

  /** Whether any name in `buckets` was invalidated after `serial`. It spares most hits `changedSince`. */
  touchedSince(buckets: number, serial: number): boolean {
    for (let left = buckets; left !== 0; left &= left - 1) {
      if (this.latestInBucket[31 - Math.clz32(left & -left)] > serial) return true;
    }
    return false;
  }

  private add(serials: Serials | undefined, name: string): void {
    if (!serials) return;
    // Set first, as making room has the running loads look at the history.
    this.latest = invalidations.count + 1;
    if (serials === this.tags) this.latestTag = this.latest;
    if (serials === this.prefixes) this.latestInBucket.fill(this.latest);
    else this.latestInBucket[bucketOf(name)] = this.latest;
    serials.record(name);
  }

  private keyChanged(key: string, serial: number): boolean {
    const { keys, prefixes } = this;
    if (!keys || !prefixes) return false;
    if (Math.max(keys.of(key), prefixes.forgottenUpTo) > serial) return true;
    return prefixes.names.covers(key, (at) => at > serial);
  }
}
