import { getOrCreate, trim } from '../../support/collections.js';
import { CacheOverloadError } from '../../support/errors.js';
import { backgroundTimer, foregroundTimer, type Cancel } from '../../support/timers.js';
import type { ISettings } from '../settings.js';
import { nesting, reviewQueues, trackNesting, type Task } from './nesting.js';
import { RateWindow } from './rate-window.js';

/**
 * `concurrency`, `rateLimit` and `maxQueue`. A load that waits for another cached call lends its
 * slot to whichever queued load that call depends on, so nested calls cannot deadlock.
 */
export class Limiter {
  private readonly holders = new Set<Task>();
  private readonly queue = new Set<Task>();
  private readonly concurrency: number;
  private readonly maxQueue: number;
  private readonly rate: RateWindow | undefined;
  private queuedCallers = 0;
  private cancelWake: Cancel | undefined;

  constructor({ concurrency, rateLimit, maxQueue }: ISettings) {
    this.concurrency = concurrency;
    this.maxQueue = maxQueue;
    this.rate = rateLimit && new RateWindow(rateLimit.max, rateLimit.per);
    if (concurrency === Infinity || nesting.hasLimits) return;
    nesting.hasLimits = true;
    trackNesting();
  }

  /** Gives `task` its turn now (`undefined`) or later (a promise), or throws if the queue is full. */
  admit(task: Task): Promise<void> | undefined {
    this.queue.add(task);
    if (!task.isBackground) this.queuedCallers++;
    nesting.congested.add(this);
    reviewQueues();
    if (!this.queue.has(task)) return undefined;
    if (this.queue.size <= this.maxQueue) return new Promise((resolve) => (task.start = resolve));
    this.dequeue(task);
    this.advance();
    throw new CacheOverloadError(
      `tiercache: the queue of loads is full (maxQueue ${this.maxQueue})`,
    );
  }

  /** Frees the slot of `task`. */
  release(task: Task): void {
    this.holders.delete(task);
    reviewQueues();
  }

  /** Starts every queued load that may start. */
  advance(): void {
    this.cancelWake?.();
    this.cancelWake = undefined;
    for (let task = this.next(); task; task = this.next()) {
      const wait = this.rate?.take(Date.now()) ?? 0;
      if (wait > 0) {
        const timer = this.queuedCallers > 0 ? foregroundTimer : backgroundTimer;
        this.cancelWake = timer(wait, reviewQueues);
        return;
      }
      this.dequeue(task);
      this.holders.add(task);
      task.start?.();
      task.start = undefined;
    }
    if (this.queue.size === 0) nesting.congested.delete(this);
  }

  private dequeue(task: Task): void {
    this.queue.delete(task);
    if (!task.isBackground) this.queuedCallers--;
  }

  private next(): Task | undefined {
    if (this.queue.size === 0) return undefined;
    if (this.holders.size < this.concurrency) return this.queue.values().next().value;
    if (nesting.waits === 0) return undefined;
    const waiting = [...this.holders].filter(({ awaits }) => awaits.size > 0);
    return this.holders.size - waiting.length < this.concurrency
      ? this.queuedBehind(waiting)
      : undefined;
  }

  /** A load in this queue that `holders` wait for, through any calls and any other queues. */
  private queuedBehind(holders: Task[]): Task | undefined {
    const reached = new Set(holders);
    for (const task of reached) {
      if (task.limiter?.queue.has(task)) for (const it of task.limiter.holders) reached.add(it);
      for (const { task: needed } of task.awaits) {
        if (needed && this.queue.has(needed)) return needed;
        if (needed) reached.add(needed);
      }
    }
    return undefined;
  }
}

const MAX_LIMITERS = 100;

/** The limiters of one strategy or one method. Calls that name the same limits share them. */
export class Limiters {
  private readonly byLimits = new Map<string, Limiter>();

  /** The limiter for `settings`; none if they set no limit. */
  for(settings: ISettings): Limiter | undefined {
    const { concurrency, rateLimit, maxQueue } = settings;
    if (concurrency === Infinity && !rateLimit) return undefined;
    trim(this.byLimits, MAX_LIMITERS);
    const limits = [concurrency, rateLimit?.max, rateLimit?.per, maxQueue].join();
    return getOrCreate(this.byLimits, limits, () => new Limiter(settings));
  }
}
