import type { ICacheEntry } from '../../storage/contract.js';
import type { ILease } from '../../storage/coordinator.js';
import type { Meter } from '../../telemetry/meters.js';
import { expiryOf } from '../entry.js';
import { isolated } from '../policies/clone.js';
import type { IAwaited, Task } from '../policies/nesting.js';
import { resumeWaiting } from '../policies/stale.js';
import { tagClock } from '../tiers/tag-log.js';
import type { Tier } from '../tiers/tier.js';
import type { Job } from './job.js';

/**
 * One key on its way through the tiers and perhaps the loader, shared by all who ask for it
 * meanwhile. It can have an answer before it ends: an old value, or one not yet written back.
 */
export class Flight implements IAwaited {
  /** The tag clock's tick at its start. */
  readonly since = tagClock.ticks;
  /** Another flight for the same key, which this one could not join. */
  next: Flight | undefined = undefined;
  /** Its key was invalidated: nobody may join it, and its result is not stored. */
  isVoid = false;
  /** A fenced tier turned its write down: another process has invalidated the key. */
  isRefused = false;
  isClosed = false;
  /** It is looked up in the tiers, and not only loaded. */
  isRead = true;
  /** The best entry seen that is not good enough to end it. */
  old: ICacheEntry | undefined = undefined;
  /** By tier index. */
  leases: (ILease | undefined)[] | undefined = undefined;
  task: Task | undefined = undefined;

  hasAnswer = false;
  isRejected = false;
  /** The value or, if `isRejected`, the error. */
  outcome: unknown = undefined;
  /** The entry that the answer comes from, and until when a new caller may be given it. */
  source: ICacheEntry | undefined = undefined;
  servedUntil = Infinity;
  /** No load will follow its answer. */
  isFinal = false;

  private hasEverAnswered = false;
  /** The tier that had it; `null` once it is known that none did. */
  private verdict: Tier | null | undefined = undefined;
  /** The meters of the callers who joined and still wait. */
  private joiners: Meter[] | undefined = undefined;
  private listeners: (() => void)[] | undefined = undefined;
  private promise: Promise<unknown> | undefined = undefined;
  private resolve: ((value: unknown) => void) | undefined = undefined;
  private reject: ((error: unknown) => void) | undefined = undefined;

  constructor(
    readonly job: Job,
    readonly key: string,
    /** Its place among the keys of the call that started it. */
    readonly index: number,
  ) {}

  /** Whether `entry`, read or loaded by this flight, has escaped every invalidation since. */
  vouchesFor({ tags }: ICacheEntry): boolean {
    return !this.isVoid && !(tags && this.job.engine.tagsChanged(this.key, tags, this.since));
  }

  /** Adds a caller. An old value that has grown too old is withdrawn, so that it waits. */
  join(job: Job): void {
    const { meter } = job.site;
    meter.deduplicated++;
    const now = this.hasAnswer ? job.askedAt : 0;
    if (this.hasAnswer && now >= this.servedUntil) {
      this.hasAnswer = false;
      this.source = this.promise = undefined;
      this.verdict = null;
      resumeWaiting(this);
    }
    if (!this.hasAnswer) (this.joiners ??= []).push(meter);
    if (this.verdict !== undefined) this.count(meter, now);
    if (this.source && now >= expiryOf(this.source)) meter.staleHits++;
  }

  /** Records for every caller so far that `tier` answered, or with `null` that none could. */
  judge(tier: Tier | null, now: number): void {
    if (this.verdict !== undefined) return;
    this.verdict = tier;
    this.count(this.job.site.meter, now);
    if (this.joiners) for (const meter of this.joiners) this.count(meter, now);
  }

  /** Answers with `entry`, which new callers may be given before the time `until`. */
  answerWith(entry: ICacheEntry, until: number, now: number): void {
    if (now >= expiryOf(entry)) {
      for (const meter of [this.job.site.meter, ...(this.joiners ?? [])]) meter.staleHits++;
    }
    this.source = entry;
    this.servedUntil = until;
    // Under `clone` each caller is given a copy later anyway.
    const needsCopy = entry.isPrivate && !this.job.site.settings.clone;
    this.settle(false, isolated(entry.content, { clone: needsCopy }));
  }

  /** Gives the callers who are waiting their value or error. */
  settle(isRejected: boolean, outcome: unknown): void {
    const isFirst = !this.hasEverAnswered;
    this.hasAnswer = this.hasEverAnswered = true;
    this.isRejected = isRejected;
    this.outcome = outcome;
    (isRejected ? this.reject : this.resolve)?.(outcome);
    const { listeners } = this;
    this.promise = this.resolve = this.reject = this.listeners = this.joiners = undefined;
    if (isFirst) this.job.onFirstAnswer?.(this, this.index);
    if (listeners) for (const listener of listeners) listener();
  }

  /** Calls `listener` once, when there is an answer. */
  onAnswer(listener: () => void): void {
    if (this.hasAnswer) listener();
    else (this.listeners ??= []).push(listener);
  }

  /** The answer, as a promise. */
  whenAnswered(): Promise<unknown> {
    if (this.hasAnswer) {
      return this.isRejected ? Promise.reject(this.outcome) : Promise.resolve(this.outcome);
    }
    return (this.promise ??= new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    }));
  }

  private count(meter: Meter, now: number): void {
    const { key, verdict: tier, source = this.old } = this;
    const { hit, miss } = this.job.engine.telemetry.events;
    if (tier) {
      meter.hits++;
      if (!hit.active) return;
      const isStale = source !== undefined && now >= expiryOf(source);
      hit.emit({ key, tier: tier.name, isStale, method: meter.method });
    } else {
      meter.misses++;
      if (miss.active) miss.emit({ key, method: meter.method });
    }
  }
}
