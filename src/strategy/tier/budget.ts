import { ignore, isThenable, type MaybePromise } from '../../support/maybe-async.js';
import { foregroundTimer, type Cancel } from '../../support/timers.js';
import { QUICK_SHARE } from './breaker.js';
import { Deadline } from './deadline.js';
import { request, type IRequest } from './request.js';
import type { TierStack } from './stack.js';
import type { Tier } from './tier.js';

/** With less than this share spent, a request's own deadline is near enough, and saves a timer. */
const NEGLIGIBLE = 1 / 16;
/** What a tier is given when others have used the time up, so that a healthy one still serves. */
const LEAST_SHARE = 1 / 8;

/** One `storageTimeout` for all the waiting that a call does, however many requests it takes. */
export class Budget {
  /** How many keys the call has. */
  keyCount = 1;
  private spent = 0;
  /** The tier that it was last spent on, and how much of it. */
  private tier: Tier | undefined = undefined;
  private spentOnTier = 0;
  /** A tier that has failed this call is not asked again. */
  private failed: Tier[] | undefined = undefined;

  constructor(
    private readonly tiers: TierStack,
    private readonly isSync = false,
  ) {}

  /** Whether `tier` is not to be asked by this call. */
  hasFailed(tier: Tier): boolean {
    return tier.guard.breaker.isOpen || (this.failed !== undefined && this.failed.includes(tier));
  }

  /** The same, when the call would ask it now. That also starts a recovery that the host has dropped. */
  skips(tier: Tier): boolean {
    const { breaker, recovery } = tier.guard;
    if (breaker.isOpen) this.tiers.recover(tier, () => recovery.resumeIfDropped());
    return this.hasFailed(tier);
  }

  /** Asks `tier`. If it is down, fails or uses the time up, that is reported and gives `undefined`. */
  ask<T, R = T>(tier: Tier, asked: IRequest<T, R>): MaybePromise<R | undefined> {
    const answer = this.send(tier, asked);
    if (this.spent === 0 || !isThenable(answer) || !this.isShortFor([tier])) return answer;
    return new Promise((resolve) => {
      const giveUp = (): void => resolve(void (this.failed ??= []).push(tier));
      void answer.then(resolve).then(this.whenUsedUp([tier], giveUp));
    });
  }

  /** The same for a write, which goes on to its own deadline when the caller has stopped waiting. */
  send<T, R = T>(tier: Tier, asked: IRequest<T, R>): MaybePromise<R | undefined> {
    const { breaker } = tier.guard;
    if (this.skips(tier)) return undefined;
    let answer: MaybePromise<R>;
    try {
      answer = request(breaker, asked, (ms, failure) => {
        if (failure) this.fail(tier, asked.access, failure.error);
        else if (ms < tier.deadline.ms * QUICK_SHARE) breaker.wasQuick();
        if (ms > 0) this.spend(tier, ms);
      });
    } catch (error) {
      return this.fail(tier, asked.access, error);
    }
    return this.checked(tier, answer);
  }

  /** `answer`, unless it is a promise and the call is synchronous. */
  checked<T>(tier: Tier, answer: MaybePromise<T>): MaybePromise<T> {
    if (!this.isSync || !isThenable(answer)) return answer;
    answer.then(ignore, ignore);
    throw tier.notSynchronous();
  }

  /** Reports a failure of `tier`, which this call then leaves alone. */
  fail(tier: Tier, operation: string, error: unknown): undefined {
    (this.failed ??= []).push(tier);
    return tier.report(operation, error);
  }

  /** Starts again, for a call that waits for something else between its requests. */
  renew(): void {
    this.spent = this.spentOnTier = 0;
  }

  /** Takes over what `other` has spent and found broken, for a call that has waited for that one. */
  inherit(other: Budget): void {
    this.spent = Math.max(this.spent, other.spent);
    if (other.failed) (this.failed ??= []).push(...other.failed);
  }

  /** The milliseconds that the call may still wait for `tiers`. */
  leftFor(tiers: Tier[]): number {
    return Math.max(0, this.wholeFor(tiers) - this.spent);
  }

  /** What is left, as the deadline of one last request; `undefined` if those of `tiers` will do. */
  lastDeadline(tiers: Tier[]): Deadline | undefined {
    if (!this.isShortFor(tiers)) return undefined;
    return new Deadline(
      Math.ceil(Math.max(this.leftFor(tiers), this.wholeFor(tiers) * LEAST_SHARE)),
    );
  }

  /** Calls `onTimeUp` when the time for `tiers` is up, unless their own deadlines will do. */
  whenUsedUp(tiers: Tier[], onTimeUp: () => void): Cancel | undefined {
    if (!this.isShortFor(tiers)) return undefined;
    const whole = this.wholeFor(tiers);
    const slow =
      this.spentOnTier >= whole * NEGLIGIBLE ? tiers.find((it) => it === this.tier) : undefined;
    const left = Math.max(whole - this.spent, slow ? 0 : whole * LEAST_SHARE);
    return foregroundTimer(left, () => {
      this.spent += left;
      if (slow && !slow.fence?.isPartlyDown?.()) slow.guard.breaker.wasSlow(slow.deadline.ms);
      onTimeUp();
    });
  }

  /** Whether so much is spent that the deadlines of `tiers` alone would let a wait run over. */
  private isShortFor(tiers: Tier[]): boolean {
    return this.spent > 0 && this.spent >= this.wholeFor(tiers) * NEGLIGIBLE;
  }

  private wholeFor(tiers: Tier[]): number {
    let whole = 0;
    for (const { deadline } of tiers) whole = Math.max(whole, deadline.forBatch(this.keyCount).ms);
    return whole;
  }

  private spend(tier: Tier, ms: number): void {
    this.spent += ms;
    this.spentOnTier = tier === this.tier ? this.spentOnTier + ms : ms;
    this.tier = tier;
  }
}
