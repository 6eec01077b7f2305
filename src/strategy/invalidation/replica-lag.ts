import { ignore, isThenable, type MaybePromise } from '../../support/maybe-async.js';
import { backgroundTimer, foregroundTimer } from '../../support/timers.js';
import type { TierStack } from '../tier/stack.js';

/** Past this many, the oldest are repeated early. */
const MAX_WAITING = 100_000;

/** `replicaLag`: repeats each invalidation once a lagging replica must have caught up. */
export class LagQueue {
  /** What starts each repeat, oldest first, and when that will have ended. */
  private readonly waiting = new Map<() => void, Promise<unknown>>();

  constructor(
    readonly ms: number,
    private readonly tiers: TierStack,
  ) {}

  /** Calls `repeat`, which never fails, after the lag. */
  add(repeat: () => MaybePromise<unknown>): void {
    const { waiting, tiers } = this;
    let onRepeated: (repeated: unknown) => void;
    const start = (): void => {
      cancel();
      waiting.delete(start);
      const repeated = repeat();
      if (isThenable(repeated)) tiers.track(repeated);
      onRepeated(repeated);
    };
    const cancel = backgroundTimer(this.ms, start);
    const ended = new Promise((resolve) => (onRepeated = resolve));
    tiers.inBackground(ended);
    if (waiting.set(start, ended).size <= MAX_WAITING) return;
    const problem = `over ${MAX_WAITING} invalidations wait for replicaLag, so some are repeated early.`;
    tiers.telemetry.warnOnce('delete', problem);
    waiting.keys().next().value!();
  }

  /** Resolves when the repeats that wait now are done, and keeps the process alive until then. */
  async drain(): Promise<void> {
    if (this.waiting.size > 0)
      await Promise.all(this.waiting.values()).finally(foregroundTimer(Infinity, ignore));
  }
}
