import type { ICacheEntry } from '../../storage/contract.js';
import type { ILease } from '../../storage/coordinator.js';
import { appended } from '../../support/collections.js';
import type { Cancel } from '../../support/timers.js';
import type { IAwaited } from '../load/waits.js';
import { expiryOf, type IFoundEntry } from '../model/entry.js';
import { invalidations } from '../tags/history.js';
import type { Tier } from '../tier/tier.js';
import { counts, type Call } from './call.js';
import type { Load } from './load.js';

/** How far a flight has come, in order. After a hit, `'writing'` is the copy to the earlier tiers. */
export type Phase = 'reading' | 'awaitingLock' | 'queued' | 'loading' | 'writing' | 'done';

/** What its callers have been given. `'interim'` is a stale value, good for a time. */
export type Answer = 'none' | 'interim' | 'value' | 'error';

/**
 * Others may join a `'shared'` flight, but not an `'exclusive'` one. A `'revoked'` flight's key was
 * invalidated: it stores nothing, but answers those who had asked. An `'unkeyed'` one stores nothing
 * and answers only its own caller, as its call is isolated, its result is a stream or cannot be
 * cloned, its caller aborted or its arguments changed. Those who had joined it ask again.
 */
export type Standing = 'shared' | 'exclusive' | 'revoked' | 'unkeyed';

/** A flight's state as its own methods see it. To all others it is read-only. */
type State = { phase: Phase; answer: Answer; standing: Standing };

/** One key on its way through the tiers and perhaps the loader, for all who ask meanwhile. */
export class Flight implements IAwaited {
  readonly phase: Phase = 'reading';
  readonly answer: Answer = 'none';
  /** It was opened for a key, whatever has become of it since. */
  readonly hasKey: boolean;
  /** The serial up to which what it has read or loaded is known to have escaped invalidation. */
  since = invalidations.count;
  /** Calls up to this number began before its value was read or committed, and may take it unchecked. */
  lastEarlyCall = counts.calls;
  /** Another flight for the same key, which this one could not join. */
  next: Flight | undefined = undefined;
  /** The callers who joined and still wait. */
  joiners: Call[] | undefined = undefined;
  /** The tier that had its answer; `null` once it is known that none did. */
  foundIn: Tier | null | undefined = undefined;
  /** The best entry seen that is not fresh enough to end it. */
  stale: IFoundEntry | undefined = undefined;
  cancelSoftTimeout: Cancel | undefined = undefined;
  /** By tier index. */
  leases: (ILease | undefined)[] | undefined = undefined;
  load: Load | undefined = undefined;
  /** The entry that the answer comes from, and until when a new caller may be given it. */
  entry: ICacheEntry | undefined = undefined;
  servedUntil = Infinity;
  /** What it writes: the entry that was loaded, or a copy of the one that was found. */
  toWrite: ICacheEntry | undefined = undefined;
  /** It was revoked by a fenced tier's refusal, and not by an invalidation that was seen here. */
  isRefused = false;
  /** The value or the error. */
  outcome: unknown = undefined;

  /** Resolves once the fenced tiers have said whether its unused leases still held. */
  private released: Promise<unknown> | undefined = undefined;
  private endListeners: (() => void)[] | undefined = undefined;
  private listeners: ((flight: Flight) => void)[] | undefined = undefined;
  private promise: Promise<unknown> | undefined = undefined;

  constructor(
    /** The call that started it. */
    readonly call: Call,
    readonly key: string,
    /** Its place among the keys of that call. */
    readonly index: number,
    readonly standing: Standing,
    private readonly table: { remove(flight: Flight): void; stuck: { keep(flight: Flight): void } },
  ) {
    this.hasKey = standing !== 'unkeyed';
  }

  /** Whether it has yet to find or load its value. */
  get isSearching(): boolean {
    return this.phase !== 'writing' && this.phase !== 'done';
  }

  /** Whether its result may be stored. */
  get mayStore(): boolean {
    return this.standing === 'shared' || this.standing === 'exclusive';
  }

  /** Whether `call`, which has joined it, came too late to take its answer unchecked. */
  isDoubtedBy(call: Call): boolean {
    return call.number > this.lastEarlyCall && call.doubtsFlights;
  }

  /** Whether `entry`, read or loaded by this flight, has escaped every invalidation since. */
  isCurrent(entry: ICacheEntry): boolean {
    return this.mayStore && !this.call.tiers.changedSince(this.key, entry, this.since);
  }

  /** Whether a tag that its load may give, or a call that it has made, was invalidated since. */
  get isLoadOutdated(): boolean {
    const { load, call, key, since } = this;
    if (!load) return false;
    return call.tiers.changedSince(key, call.site.settings, since) || !!load.record?.isOutdated;
  }

  /**
   * The oldest serial that it may still ask the history about. A loader whose tags are known can be
   * checked now, so however long it runs, it does not make the history grow.
   */
  oldestSerial(): number {
    const known = this.entry ?? this.stale;
    if (this.phase !== 'loading' || typeof this.call.site.settings.tags === 'function')
      return this.since;
    if (this.isLoadOutdated || (known && !this.isCurrent(known))) this.revoke();
    this.load!.record?.advance();
    return (this.since = invalidations.count);
  }

  /** Moves on in the search for a value. */
  enter(phase: Exclude<Phase, 'writing' | 'done'>): void {
    (this as State).phase = phase;
  }

  /** Ends the search with `entry`, which may then be written to tiers that lack it. */
  endSearchWith(entry: ICacheEntry): void {
    (this as State).phase = 'writing';
    this.entry = entry;
    this.servedUntil = expiryOf(entry);
  }

  /** Ends the flight, and gives up the leases that it did not use. */
  end(): void {
    if (this.phase === 'done') return;
    if (this.mayStore) this.table.remove(this);
    (this as State).phase = 'done';
    if (this.leases) this.releaseLeases();
    this.cancelSoftTimeout?.();
    if (this.endListeners) for (const listener of this.endListeners) listener();
  }

  /** Gives up its lease on `tier`, if it has one. The tier may tell whether that still held. */
  release({ index, fence }: Tier): Promise<boolean[] | undefined> | undefined {
    const lease = this.leases?.[index];
    if (lease) this.leases![index] = undefined;
    return (lease && fence!.release([lease])) || undefined;
  }

  /** Resolves when it has ended, and `standing` tells whether another process had invalidated it. */
  whenJudged(): Promise<unknown> | undefined {
    if (this.phase === 'done') return this.released;
    return new Promise((resolve) => this.onEnd(() => resolve(this.released)));
  }

  /** Calls `listener` when it ends. */
  onEnd(listener: () => void): void {
    (this.endListeners ??= []).push(listener);
  }

  /** Its key was invalidated. */
  revoke(): void {
    if (this.mayStore) this.leaveTable('revoked');
  }

  /** A fenced tier has refused its write, as another process invalidated its key or a tag. */
  refuse(): void {
    this.isRefused ||= this.mayStore;
    this.revoke();
  }

  /** What it loads is good only for its own caller. Those who joined will load for themselves. */
  unkey(): void {
    this.leaveTable('unkeyed');
  }

  /** Answers with the stale `value`, which new callers may be given before the time `until`. */
  answerForNow(value: unknown, until: number): void {
    this.entry = this.stale;
    this.servedUntil = until;
    this.settle('interim', value);
  }

  /** Takes back an interim answer that has grown too old, so that new callers wait. */
  withdrawAnswer(): void {
    (this as State).answer = 'none';
    this.entry = undefined;
    this.foundIn = null;
  }

  /** Gives the callers who are waiting their value or error. */
  settle(answer: Exclude<Answer, 'none'>, outcome: unknown): void {
    const { listeners } = this;
    (this as State).answer = answer;
    this.outcome = outcome;
    this.listeners = this.joiners = this.promise = undefined;
    if (listeners) for (const listener of listeners) listener(this);
  }

  /** Calls `listener` once, when there is an answer. */
  onAnswer(listener: (flight: Flight) => void): void {
    if (this.answer !== 'none') listener(this);
    else this.listeners = appended(this.listeners, listener);
  }

  /** The answer, as a promise that all who wait share. */
  whenAnswered(): Promise<unknown> {
    if (this.answer === 'error') return Promise.reject(this.outcome);
    if (this.answer !== 'none') return Promise.resolve(this.outcome);
    return (this.promise ??= new Promise((resolve, reject) =>
      this.onAnswer(({ answer, outcome }) => (answer === 'error' ? reject : resolve)(outcome)),
    ));
  }

  markUrgent(): void {
    this.call.holdsUpOthers = true;
  }

  private releaseLeases(): void {
    for (const tier of this.call.tiers.fenced) {
      const judged = this.release(tier)?.then((held) => held?.[0] === false && this.revoke());
      if (judged) this.released = this.released ? Promise.all([this.released, judged]) : judged;
    }
  }

  private leaveTable(standing: Standing): void {
    if (this.mayStore && this.phase !== 'done') {
      this.table.remove(this);
      if (this.phase === 'loading') this.table.stuck.keep(this);
    }
    (this as State).standing = standing;
  }
}
