import type { ICacheEntry, IKeyHint } from '../storage/contract.js';
import { isTagKey } from '../storage/shapes.js';
import { ignore, isThenable } from '../support/maybe-async.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { closeTier } from './close.js';
import { tagKeysOf, type Change } from './key-space.js';
import { LocalCopies } from './local-copies.js';
import { Failures } from './policies/failures.js';
import type { Limiters } from './policies/limiter.js';
import { Flights } from './read-path/flights.js';
import { notSynchronous } from './read-path/job.js';
import type { ISettings } from './settings.js';
import type { IAnyStorage } from './tiers/driver.js';
import { tagClock } from './tiers/tag-log.js';
import { Tier, type ITierSpec } from './tiers/tier.js';

/** A list of tiers and all that is under way over it. A strategy and its namespaces share one. */
export class Engine {
  readonly tiers: Tier[];
  readonly writable: Tier[];
  readonly fenced: Tier[];
  readonly unfenced: Tier[];
  readonly flights = new Flights();
  readonly failures = new Failures();
  readonly localCopies: LocalCopies = new LocalCopies(this);
  /** The first tier, if it has promised to answer at once. */
  private readonly front: Tier | undefined;
  private readonly frontStorage: IAnyStorage | undefined;
  private readonly pendingWrites = new Set<Promise<unknown>>();
  private lastTagChange = 0;
  private closing: Promise<void> | undefined;

  constructor(
    specs: ITierSpec[],
    readonly telemetry: Telemetry,
    readonly limiters: Limiters,
  ) {
    this.tiers = specs.map((spec, index) => new Tier(spec, index, telemetry));
    this.writable = this.tiers.filter(({ isReadOnly }) => !isReadOnly);
    this.fenced = this.writable.filter(({ fence }) => fence);
    this.unfenced = this.writable.filter(({ fence }) => !fence);
    const first: Tier | undefined = this.tiers[0];
    const storage = first?.guard.driver.storage;
    const answersAtOnce = storage?.isSynchronous && storage.getItem && !first.guard.driver.isAsync;
    this.front = answersAtOnce && first.space === '' ? first : undefined;
    this.frontStorage = this.front && storage;
    for (const guard of new Set(this.tiers.map((tier) => tier.guard))) guard.members.join(this);
  }

  /**
   * The shortcut into the read path: the first tier's entry, if it is fresh and needs no further
   * check. `null` says that the tier has nothing; `undefined`, that only the read path can tell.
   */
  peek(key: string, now: number, hint?: IKeyHint): ICacheEntry | null | undefined {
    const { front } = this;
    if (front === undefined || now >= this.localCopies.trustedUntil) return undefined;
    if (!front.guard.isTrusted || this.telemetry.events.hit.active) return undefined;
    let held: unknown;
    try {
      held = this.frontStorage!.getItem!(key, now, hint);
    } catch {
      // The read path will meet the same failure, and report it.
      return undefined;
    }
    if (held === undefined) return null;
    const entry = held as ICacheEntry | null;
    const meta = front.isBare ? undefined : entry?.meta;
    if (meta === undefined || meta === null) return unlessPromise(held, front);
    if (entry!.stamps !== undefined || entry!.slides || entry!.isPrivate) return undefined;
    return meta === false || now < meta.createdAt + meta.ttl ? entry : undefined;
  }

  /** Drops what this engine remembers of the keys in `change`: flights and failed loads. */
  forget(change: Change): void {
    this.flights.detach(change);
    this.failures.forget(change);
    if (change.keys?.some(isTagKey)) this.lastTagChange = ++tagClock.ticks;
  }

  /** Whether any tag at all was invalidated after the tick `since`. */
  anyTagChanged(since: number): boolean {
    if (since === tagClock.ticks) return false;
    return this.lastTagChange > since || this.tiers.some((it) => it.guard.tagLog.latest > since);
  }

  /** Whether one of the `tags` of `key` may have been invalidated after the tick `since`. */
  tagsChanged(key: string, tags: readonly string[], since: number): boolean {
    if (!this.anyTagChanged(since)) return false;
    if (this.writable.length === 0) return true;
    return this.tiers.some(({ guard, space }) =>
      guard.tagLog.changedSince(tagKeysOf(space + key, tags), since),
    );
  }

  /** The same for a load with no result, where a `tags` function could have given any tag. */
  mayHaveChanged(key: string, tags: ISettings['tags'], since: number): boolean {
    if (typeof tags === 'function') return this.anyTagChanged(since);
    return tags !== undefined && this.tagsChanged(key, tags, since);
  }

  /** Throws a `TypeError` if a tier is known to answer with promises, or with `probe` found to. */
  assertSynchronous(probe = false): void {
    for (const tier of this.tiers) {
      if (probe) tier.guard.driver.findOutIfAsync();
      if (tier.guard.driver.isAsync) throw notSynchronous(tier);
    }
  }

  /** Has `whenWritten` wait for `write`, which never rejects. */
  track(write: Promise<unknown>): void {
    this.pendingWrites.add(write);
    void write.then(() => this.pendingWrites.delete(write));
  }

  /** Resolves when the write-backs now under way have ended; each has a deadline. */
  async whenWritten(): Promise<void> {
    await Promise.all(this.pendingWrites);
  }

  /** Whether `close` was called. */
  get isClosed(): boolean {
    return this.closing !== undefined;
  }

  /** Finishes the writes under way, ends all background work and closes the storages. */
  close(): Promise<void> {
    return (this.closing ??= this.whenWritten().then(async () => {
      await Promise.all(this.tiers.map((tier) => closeTier(this, tier)));
    }));
  }
}

/** A subclass of a synchronous storage may answer with a promise all the same. */
function unlessPromise(held: unknown, { isBare }: Tier): ICacheEntry | undefined {
  if (!isThenable(held)) return isBare ? { content: held, meta: false } : undefined;
  held.then(ignore, ignore);
  return undefined;
}
