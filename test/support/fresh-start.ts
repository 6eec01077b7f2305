// Runs before each file where files share a worker, so that each starts with an unused library.
import { afterAll, vi } from 'vitest';

vi.resetModules();
for (const symbol of Object.getOwnPropertySymbols(globalThis)) {
  if (symbol.description?.startsWith('tiercache.')) delete globalThis[symbol];
}

// A retry that one file leaves running would move to the next one's fake clock, and there run
// thousands of times when that is set a day ahead.
const timers = [];
const realSetTimeout = setTimeout;
globalThis.setTimeout = new Proxy(realSetTimeout, {
  apply: (start, _, args) => (timers[timers.length] = Reflect.apply(start, undefined, args)),
});

afterAll(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
  globalThis.setTimeout = realSetTimeout;
  timers.forEach((timer) => clearTimeout(timer));
});
