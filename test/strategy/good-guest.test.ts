import { Cache, ExpirationStrategy, MemoryStorage } from 'tiercache';
import { expect, it } from 'vitest';
import { runChild } from '../support/child.js';
import { settle } from '../support/gates.js';

it('lets a script exit with an eager expiry, refreshes and replays pending', async () => {
  const result = await runChild(new URL('fixtures/pending-work.ts', import.meta.url));
  expect(result).toMatchObject({ code: 0, stdout: 'down\n' });
});

it('leaves no heap behind a million expired keys', { timeout: 90_000 }, async () => {
  const fixture = new URL('fixtures/million-keys.ts', import.meta.url);
  const { stdout, code } = await runChild(fixture, { execArgv: ['--expose-gc'], timeout: 80_000 });
  expect(code).toBe(0);
  expect(Number(stdout)).toBeLessThan(3_000_000);
});

it('holds on to neither an instance nor a strategy that was dropped', async () => {
  const storage = new MemoryStorage();
  const cache = new ExpirationStrategy(storage);
  class Request {
    @Cache(cache, { scope: 'instance' })
    async user() {
      return 1;
    }
  }
  const dropped = await (async () => {
    const [request, logger] = [new Request(), { warn() {} }];
    await request.user();
    await new ExpirationStrategy(storage, { logger }).getItem('k');
    return [new WeakRef(request), new WeakRef(logger)];
  })();
  await settle();
  gc!();
  expect(dropped.map((ref) => ref.deref())).toEqual([undefined, undefined]);
});

it('stays for a caller who has joined a background load', async () => {
  const result = await runChild(new URL('fixtures/joins-refresh.ts', import.meta.url));
  expect(result).toMatchObject({ code: 0, stdout: 'old\nCacheTimeoutError\n' });
});
