import { andThen, attempt, ignore } from './maybe-async.js';
import { backgroundTimer, type Cancel } from './timers.js';

/** Runs `action` in the background, `ms` from now and `ms` after each run has ended, well or badly. */
export function repeat(ms: number, action: () => Promise<unknown> | void): Cancel {
  let isCancelled = false;
  const again = (): void => {
    if (!isCancelled) cancelTimer = backgroundTimer(ms, run);
  };
  const run = (): void => void andThen(attempt<unknown>(action, ignore), again);
  let cancelTimer = backgroundTimer(ms, run);
  return () => {
    isCancelled = true;
    cancelTimer();
  };
}
