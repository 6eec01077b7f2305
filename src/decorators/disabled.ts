// `DISABLE_CACHE_DECORATOR`. Reading `process.env` costs more than a whole hit.
import { isFakeTimer } from '../support/end-of-tick.js';

let enabledAt = -1;
/** How many calls have missed in that millisecond. */
let misses = 0;

/** Whether caching is switched off, read afresh. */
export function isDisabled(): boolean {
  const isOff = typeof process !== 'undefined' && !!process.env?.DISABLE_CACHE_DECORATOR;
  if (isOff) enabledAt = -1;
  return isOff;
}

/** What `find` gives. With caching off there need be no cache, as in a unit test of a service. */
export function ifCacheIsFound<T>(find: () => T): T[] {
  try {
    return [find()];
  } catch (error) {
    if (isDisabled()) return [];
    throw error;
  }
}

/** `isDisabled` for a hit at the time `now`: an "on" is believed for the rest of its millisecond. */
export function isDisabledAt(now: number): boolean {
  if (now === enabledAt) return false;
  enabledAt = now;
  misses = 0;
  return isDisabled();
}

/** Past this many misses in one millisecond, "on" is believed for the rest of it, as for hits. */
const BUSY_CALLS = 16;

/** `isDisabled` for a miss. On a test's fake clock, one millisecond may last for ever. */
export function isDisabledUnlessBusy(): boolean {
  return (++misses <= BUSY_CALLS || isFakeTimer(Date)) && isDisabled();
}
