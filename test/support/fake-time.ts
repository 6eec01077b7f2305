import { afterEach, beforeEach, vi } from 'vitest';

/** Gives every test of the file or suite a clock and timers of its own. */
export function useFakeTime() {
  beforeEach(() => void vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout'] }));
  afterEach(() => void vi.useRealTimers());
}

/** Moves the fake clock on, running timers and what they set off. */
export const advance = (ms: number) => vi.advanceTimersByTimeAsync(ms);
