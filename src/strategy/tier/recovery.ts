import { steadyTime } from '../../support/clock.js';
import { isPartialOutage } from '../../support/errors.js';
import { andThen, attempt, each, isThenable } from '../../support/maybe-async.js';
import type { MaybePromise } from '../../support/maybe-async.js';
import { backgroundTimer, type Cancel } from '../../support/timers.js';
import { PROBE_KEY } from '../model/key-space.js';
import { QUICK_SHARE, type Breaker } from './breaker.js';
import type { Debts, Replay } from './debts.js';
import { deletion, type Facade } from './facade.js';

/** A shared storage may have several servers, and any of them may be the first to return. */
const SPREAD_KEYS = Array.from({ length: 32 }, (_, n) => `${PROBE_KEY}:${n}`);

const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 1000;
/** How long an attempt may be silent before another starts beside it. */
const SILENCE_MS = 1000;
/** Requests to a frozen server pile up in its client, so attempts thin out past this many. */
const MANY_UNANSWERED = 16;
const LONG_SILENCE_MS = 30_000;

/** Brings a storage back in the background: probes it, replays its debts, closes its breaker. */
export class Recovery {
  private cancelTimer: Cancel | undefined;
  private pause = FIRST_PAUSE_MS;
  /** The attempts since the last recovery that are still out. */
  private readonly unanswered = new Set<object>();
  private isStopped = false;
  private dueAt = Infinity;

  constructor(
    private readonly facade: Facade,
    private readonly breaker: Breaker,
    private readonly debts: Debts,
    /** Sends an invalidation again, in order with other writes but past the breaker. */
    private readonly replay: (debts: Replay, onProgress: () => void) => MaybePromise<unknown>,
  ) {}

  /** Makes sure that an attempt is coming. */
  schedule(): void {
    if (!this.cancelTimer) this.tryIn(this.pause);
  }

  /** Tries at once, as a caller needs the storage, unless it is down or an attempt is running. */
  hurry(): MaybePromise<void> {
    if (!this.breaker.isOpen && this.unanswered.size === 0) return this.tryNow();
  }

  /** Makes the attempt that is overdue, for a host that drops the timers of a request that has ended. */
  resumeIfDropped(): MaybePromise<void> {
    if (this.isStopped || steadyTime() < this.dueAt + LONGEST_PAUSE_MS) return;
    this.dueAt = Infinity;
    return this.tryNow();
  }

  /** Tries once more, even if the storage is taken for down, and with no probe. */
  lastTry(onProgress: () => void): MaybePromise<unknown> {
    return this.debts.size > 0 && this.replayAll(onProgress);
  }

  /** Ends the background work. */
  stop(): void {
    this.isStopped = true;
    this.cancelTimer?.();
    this.cancelTimer = undefined;
  }

  /** Undoes `stop`. */
  resume(): void {
    this.isStopped = false;
    if (this.isNeeded) this.schedule();
  }

  private get isNeeded(): boolean {
    return this.breaker.isOpen || this.debts.size > 0;
  }

  private tryIn(ms: number): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    if (this.isStopped || !this.isNeeded) return;
    this.dueAt = steadyTime() + ms;
    const run = this.facade.contextForLater();
    this.cancelTimer = backgroundTimer(ms, () => void run(() => this.tryNow()));
  }

  private tryNow(): MaybePromise<void> {
    const allowTime = (): void =>
      this.tryIn(this.unanswered.size > MANY_UNANSWERED ? LONG_SILENCE_MS : SILENCE_MS);
    this.unanswered.add(allowTime);
    const hasRecovered = attempt(
      () => andThen(this.probe(), () => this.replayAll(allowTime)),
      (error) => {
        // The other servers are worth using, and the debts keep readers from what is not replayed.
        if (isPartialOutage(error)) this.breaker.close();
        return false;
      },
    );
    if (isThenable(hasRecovered)) allowTime();
    return andThen(hasRecovered, (isWell) => {
      if (isWell) this.unanswered.clear();
      else this.unanswered.delete(allowTime);
      this.pause = isWell ? FIRST_PAUSE_MS : Math.min(this.pause * 2, LONGEST_PAUSE_MS);
      this.tryIn(this.pause);
    });
  }

  private probe(): MaybePromise<unknown> {
    const { facade, breaker } = this;
    if (!breaker.isOpen) return;
    const keys = facade.storage.isShared && facade.storage.getItems ? SPREAD_KEYS : [PROBE_KEY];
    return andThen(
      this.inTime(() => facade.read(keys)),
      () => breaker.doubtsWrites && this.inTime(() => facade.write([deletion(PROBE_KEY)])),
    );
  }

  /** A storage that answers, but too late for any caller, has not recovered. */
  private inTime(request: () => MaybePromise<unknown>): MaybePromise<void> {
    const { timeoutMs, isSlow } = this.breaker;
    const deadline = Date.now() + (isSlow ? timeoutMs * QUICK_SHARE : timeoutMs);
    return andThen(request(), () => {
      if (Date.now() > deadline) throw new Error('too slow');
    });
  }

  private replayAll(onProgress: () => void): MaybePromise<boolean> {
    const { debts, breaker } = this;
    const change = debts.next();
    if (!change) {
      breaker.close();
      return true;
    }
    const serial = debts.serial;
    const replay = (): MaybePromise<unknown> => this.replay(change, onProgress);
    const { debtors } = debts;
    const replayed = debtors.length > 0 ? each(debtors, ({ run }) => run(replay)) : replay();
    return andThen(replayed, () => {
      debts.pay(change, serial);
      breaker.succeeded('delete');
      onProgress();
      return this.replayAll(onProgress);
    });
  }
}
