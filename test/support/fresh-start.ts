// Runs before each file where files share a worker, so that each starts with an unused library.
import { afterAll, vi } from 'vitest';

vi.resetModules();
for (const symbol of Object.getOwnPropertySymbols(globalThis)) {
  if (symbol.description?.startsWith('tiercache.')) delete globalThis[symbol];
}

afterAll(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
});
