import { isEntry } from '../../storage/shapes.js';
import { steadyTime } from '../../support/clock.js';
import { andThen, attempt, ignore, type MaybePromise } from '../../support/maybe-async.js';
import { amended, endOf, type IFoundEntry } from '../model/entry.js';
import { bareEntry, readBare } from './bare.js';
import type { Deadline } from './deadline.js';
import { deletion } from './facade.js';
import type { IRequest } from './request.js';
import { fromStoredForm } from './stored-form.js';
import type { Tier } from './tier.js';

/** What a tier has for each key. An entry may be stale, but has not ended or been invalidated. */
export type Found = (IFoundEntry | undefined)[];

/** What a read does beside reading. */
export interface IReadOptions {
  /** Deletes the entries that are of no more use. */
  readonly removesEnded?: boolean;
  /** Returns lapsed copies too, where the user allows that. */
  readonly keepsLapsed?: boolean;
  /** Takes the place of the storage's plain read. */
  readonly fetch?: (storedKeys: string[]) => MaybePromise<unknown[]>;
}

const PLAIN: IReadOptions = {};

/** The request that reads `keys` from `tier`. */
export class Reading implements IRequest<unknown[], Found> {
  readonly access = 'read';
  readonly deadline: Deadline;
  private readonly storedKeys: string[];
  private readonly writesBefore: number;

  constructor(
    private readonly tier: Tier,
    private readonly keys: string[],
    private readonly options = PLAIN,
  ) {
    const { space } = tier;
    this.deadline = tier.deadline.forBatch(keys.length);
    this.storedKeys = space === '' ? keys : keys.map((key) => space + key);
    this.writesBefore = tier.guard.writer.count;
  }

  send(): MaybePromise<unknown[]> {
    const { tier, storedKeys: keys, options } = this;
    const { facade, trust } = tier.guard;
    // Only a copy needs to know how long a bare original has left, and the first tier makes none.
    if (tier.isBare) return readBare(tier.guard, keys, tier.index > 0);
    if (trust.believes(keys)) return options.fetch ? options.fetch(keys) : facade.read(keys);
    return trust.read(keys, facade.read.bind(facade), unconfirmed);
  }

  finish(values: unknown[], now: number): MaybePromise<Found> {
    const found = this.tier.isBare ? (values as Found) : this.toEntries(values, now);
    if (this.tier.copies.trustedUntil === Infinity) return found;
    return andThen(found, this.lessLapsed.bind(this));
  }

  private toEntries(values: unknown[], now: number): MaybePromise<Found> {
    const { tier, storedKeys: keys } = this;
    const entries: Found = new Array(values.length);
    let hasStamps = false;
    let ended: string[] | undefined;
    for (let i = 0; i < values.length; i++) {
      const value =
        values[i] === undefined ? undefined : fromStoredForm(tier.guard.facade, values[i], now);
      let entry: IFoundEntry | undefined;
      if (!isEntry(value)) entry = fromForeign(tier, value);
      else if (now >= endOf(value)) (ended ??= []).push(keys[i]);
      else if (value.content !== undefined) entry = value;
      if (entry && (entry.tags || entry.stamps || entry.dependsOn)) hasStamps = true;
      entries[i] = entry;
    }
    // After any write, what was read may no longer be what a delete would remove.
    if (ended && this.options.removesEnded && tier.guard.writer.count === this.writesBefore)
      removeEnded(tier, ended);
    return hasStamps ? tier.versions.dropInvalidated(keys, entries) : entries;
  }

  private lessLapsed(found: Found): Found {
    const { copies } = this.tier;
    const now = steadyTime();
    const keepsLapsed = this.options.keepsLapsed && copies.keepsStale;
    return found.map((entry, i) => {
      if (!entry || !copies.hasLapsed(this.keys[i], now)) return entry;
      return keepsLapsed ? amended(entry, { hasLapsed: true }) : undefined;
    });
  }
}

function unconfirmed(entry: unknown): IFoundEntry {
  return amended(entry as IFoundEntry, { isUnconfirmed: true });
}

/** A read-only tier may be anybody's data. In any other, what is not an entry is damage. */
function fromForeign(tier: Tier, value: unknown): IFoundEntry | undefined {
  if (value === undefined || value === null) return undefined;
  if (tier.isReadOnly) return bareEntry(value);
  return tier.report('read', new Error('a stored value is not a cache entry, so it is a miss'));
}

function removeEnded({ guard, deadline, isReadOnly }: Tier, keys: string[]): void {
  // A shared storage expires entries itself, and another process may be replacing this one.
  if (isReadOnly || guard.facade.storage.isShared) return;
  attempt(
    () => guard.writer.write(keys.map(deletion), { deadline, isInvalidation: false }),
    ignore,
  );
}
