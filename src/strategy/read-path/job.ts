import { getOrCreate } from '../../support/collections.js';
import { ignore, isThenable, type MaybePromise } from '../../support/maybe-async.js';
import type { Cancel } from '../../support/timers.js';
import type { Engine } from '../engine.js';
import type { ILoadContext } from '../options.js';
import { nesting, waitsFor, type Task } from '../policies/nesting.js';
import type { ISite } from '../site.js';
import type { Tier } from '../tiers/tier.js';
import { Flight } from './flight.js';

/** Loads one key's value. */
export type Loader = (context: ILoadContext) => unknown;

/** Loads the values of a batch. */
export interface IBatchLoader {
  /** The values, in order, for the keys at `indexes` of the call. */
  load(indexes: number[], job: Job): MaybePromise<unknown[]>;
  /** Whether the value loaded for the key at `index` is to be stored. Default: yes. */
  keeps?(index: number): boolean;
}

/** Flights are shared only between jobs with one purpose; the last three never share. */
export type Purpose = 'read' | 'load' | 'sync' | 'touch' | 'reload';

/** One call's work on the keys that it found no flight for: tiers, then loader, then write-back. */
export class Job {
  readonly flights: Flight[] = [];
  /** The load from which the call was made, if that is being followed. */
  readonly caller: Task | undefined = nesting.current?.getStore();
  takesLock: boolean;
  lockWaitEndsAt: number | undefined = undefined;
  hasReachedLoader = false;
  isCallingLoader = false;
  /** Some of its flights are not looked up. */
  hasUnread = false;
  cancelSoftTimeout: Cancel | undefined = undefined;
  /** Hears once from each of its own flights, which saves a batch a listener for every key. */
  onFirstAnswer: ((flight: Flight, index: number) => void) | undefined = undefined;
  private openFlights = 0;
  private time: number | undefined = undefined;
  private blockedTasks: Map<Task, boolean> | undefined = undefined;
  /** A tier that has failed this call is not asked again, so it costs one timeout at most. */
  private failedTiers: Tier[] | undefined = undefined;

  constructor(
    readonly engine: Engine,
    readonly site: ISite,
    readonly purpose: Purpose,
    readonly loader: Loader | IBatchLoader | undefined,
    /** The cached call's arguments, for the `tags` function. */
    readonly args: readonly unknown[],
  ) {
    this.takesLock = site.settings.lock && purpose === 'load';
  }

  /** When the call was made. One reading decides both whether and how it joins a flight. */
  get askedAt(): number {
    return (this.time ??= Date.now());
  }

  /** Starts a flight. One without a key is only loaded. */
  open(key: string | undefined, index: number): Flight {
    const flight = new Flight(this, key ?? '', index);
    this.flights.push(flight);
    this.openFlights++;
    if (key === undefined) flight.isVoid = true;
    else this.engine.flights.add(flight);
    if (key === undefined || this.purpose === 'reload') {
      flight.isRead = false;
      this.hasUnread = true;
    }
    return flight;
  }

  /** Ends `flight`, and gives up the leases that it did not use. */
  close(flight: Flight): void {
    if (flight.isClosed) return;
    flight.isClosed = true;
    this.engine.flights.remove(flight);
    flight.leases?.forEach((lease, i) => lease && this.engine.tiers[i].fence!.release([lease]));
    if (--this.openFlights === 0) this.cancelSoftTimeout?.();
  }

  /** Whether `task` cannot end before this call has. */
  blocks(task: Task | undefined): boolean {
    const { caller } = this;
    if (!task || !caller) return false;
    return getOrCreate((this.blockedTasks ??= new Map()), task, () => waitsFor(task, caller));
  }

  /** Makes this a part of the call of `outer`: a tier that fails either is asked by neither. */
  shareFailuresWith(outer: Job): void {
    this.failedTiers = outer.failedTiers ??= [];
  }

  /** Whether `tier` is worth asking. */
  canAsk(tier: Tier): boolean {
    return !tier.guard.breaker.isOpen && !this.failedTiers?.includes(tier);
  }

  /**
   * Sends a request to `tier` and goes on with the answer, in the caller's async context. A tier
   * that is down or fails is reported, and its answer is `undefined`.
   */
  ask<T, R>(
    tier: Tier,
    operation: string,
    send: () => MaybePromise<T>,
    next: (answer: T | undefined) => MaybePromise<R>,
  ): MaybePromise<R> {
    if (!this.canAsk(tier)) return next(undefined);
    let answer: MaybePromise<T>;
    try {
      answer = send();
    } catch (error) {
      return next(this.fail(tier, operation, error));
    }
    if (!isThenable(answer)) return next(answer);
    if (!this.site.isSync) {
      return answer.then(next, (error: unknown) => next(this.fail(tier, operation, error)));
    }
    answer.then(ignore, ignore);
    for (const flight of this.flights) this.close(flight);
    throw notSynchronous(tier);
  }

  private fail(tier: Tier, operation: string, error: unknown): undefined {
    (this.failedTiers ??= []).push(tier);
    return tier.report(operation, error);
  }
}

/** The error of a synchronous call that meets `tier`. */
export function notSynchronous({ name }: Tier): TypeError {
  return new TypeError(
    `tiercache: a synchronous call needs synchronous tiers, but "${name}" answers with promises`,
  );
}
