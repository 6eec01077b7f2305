import { ignore } from './maybe-async.js';
import { backgroundTimer, type Cancel } from './timers.js';

/** Runs `action` in the background, `ms` from now and `ms` after each run has ended, well or badly. */
export function repeat(ms: number, action: () => Promise<unknown> | void): Cancel {
  let isCancelled = false;
  const run = async (): Promise<void> => {
    await action()?.catch(ignore);
    if (!isCancelled) cancelTimer = backgroundTimer(ms, run);
  };
  let cancelTimer = backgroundTimer(ms, run);
  return () => {
    isCancelled = true;
    cancelTimer();
  };
}
