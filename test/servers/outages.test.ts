import { ExpirationStrategy } from 'tiercache';
import { describe, it, vi } from 'vitest';
import { startChild } from '../support/child.js';
import { gatedLoader, quietLogger, settle } from '../support/gates.js';
import { redisCommand } from '../support/redis-clients.js';
import { freePort, hasMemcached, hasRedis } from '../support/servers.js';
import { backends } from './backends.js';

const range = (length: number) => Array.from({ length }, (_, n) => n);

/** A strategy over `backend` alone, so that only the server can make a hit. */
function harness(backend: (typeof backends)[number], port: number, { expect, onTestFinished }) {
  const { storage, destroy } = backend.connect(port);
  const logger = quietLogger();
  const cache = new ExpirationStrategy(storage, { logger, storageTimeout: '500ms', lock: true });
  onTestFinished(() => cache.close().then(destroy));
  let count = 0;
  const callMany = async (callers: number) => {
    const keys = range(callers).map(() => `key ${count++}`);
    expect(await Promise.all(keys.map((key) => cache.getOrSet(key, async () => key)))).toEqual(
      keys,
    );
  };
  return {
    cache,
    logger,
    callMany,
    async expectCaching() {
      const check = async () => {
        await callMany(1);
        expect(await cache.getItem(`key ${count - 1}`)).toBeDefined();
      };
      await vi.waitFor(check, { timeout: 20_000, interval: 50 });
    },
    /** Once the breaker is open, calls end before the event loop turns, so they wait for nothing. */
    async expectNoWaiting() {
      await vi.waitFor(
        () => callMany(5).then(() => expect(cache.health().status).toBe('down')),
        10_000,
      );
      expect(await Promise.race([callMany(1000).then(() => 'at once'), settle()])).toBe('at once');
      expect(logger.lines.length).toSatisfy((lines: number) => lines > 0 && lines <= 10);
    },
  };
}

for (const backend of backends) {
  describe.concurrent.skipIf(!backend.isAvailable)(backend.name, () => {
    async function setUp(context) {
      const server = await backend.start();
      context.onTestFinished(() => server.stop());
      const app = harness(backend, server.port, context);
      await app.expectCaching();
      return { server, ...app };
    }

    it('down from the start', async (context) => {
      const port = await freePort();
      const app = harness(backend, port, context);
      await app.expectNoWaiting();
      const server = await backend.start(port);
      context.onTestFinished(() => server.stop());
      await app.expectCaching();
    });

    it('killed under load, and restarted empty', async (context) => {
      const { server, cache, callMany, ...app } = await setUp(context);
      const across = gatedLoader();
      const loading = cache.getOrSet('across', across.load);
      await across.started;
      const traffic = Promise.all(
        range(10).map(async () => {
          for (let n = 0; n < 20; n++) await callMany(10);
        }),
      );
      await server.kill();
      await traffic;
      await app.expectNoWaiting();
      await server.restart();
      await app.expectCaching();
      across.finish('loaded');
      context.expect(await loading).toBe('loaded');
    });

    it('frozen', async (context) => {
      const { server, cache, callMany, ...app } = await setUp(context);
      const { expect } = context;
      await cache.setItem('deleted', 'old');
      const late = gatedLoader();
      const loading = cache.getOrSet('late', late.load);
      await late.started;
      server.freeze();

      // Each timeout counts as an error, so one error is one storageTimeout of waiting.
      cache.resetStats();
      await callMany(1);
      expect(cache.stats().tiers[0].errors).toBe(1);
      late.finish('old');
      expect(await loading).toBe('old');
      await app.expectNoWaiting();
      await expect(cache.deleteItems(['deleted', 'late'])).rejects.toThrow(/tier/);

      server.thaw();
      await app.expectCaching();
      const outsider = harness(backend, server.port, context);
      await outsider.expectCaching();
      expect(await outsider.cache.getItems(['deleted', 'late'])).toEqual({});
    });

    it.runIf(backend.isRedis).for([
      ['out of memory', ['CONFIG', 'SET', 'maxmemory', 1], ['CONFIG', 'SET', 'maxmemory', 0]],
      ['read-only', ['REPLICAOF', '127.0.0.1'], ['REPLICAOF', 'NO', 'ONE']],
    ] as const)('%s', async ([, breakIt, mendIt], context) => {
      const { server, cache, callMany, logger, ...app } = await setUp(context);
      const { expect } = context;
      await cache.setItems(['kept', 'replaced'].map((key) => ({ key, content: 'old' })));
      // A replica of a primary that is frozen keeps its data and takes no writes.
      const primary = breakIt[0] === 'REPLICAOF' && (await backend.start());
      if (primary) context.onTestFinished(() => primary.stop());
      if (primary) primary.freeze();
      await redisCommand(
        server,
        breakIt[0],
        ...breakIt.slice(1),
        ...(primary ? [primary.port] : []),
      );
      for (let n = 0; n < 10; n++) await callMany(100);
      await expect(cache.setItem('replaced', 'new')).rejects.toThrow(/OOM|READONLY/);
      expect(await cache.getItems(['kept', 'replaced'])).toEqual({ kept: 'old' });
      expect(logger.lines.length).toSatisfy((lines: number) => lines > 0 && lines <= 10);
      await redisCommand(server, mendIt[0], ...mendIt.slice(1));
      await app.expectCaching();
      expect(await cache.getItem('replaced')).toBeUndefined();
    });
  });
}

describe.skipIf(!hasRedis || !hasMemcached)('close() returns and the process exits', () => {
  const owning = { ...backends[0], name: 'own client' };
  for (const { name, start } of [...backends, owning]) {
    it.concurrent.for(['freeze', 'kill'] as const)(
      `with ${name}, after a %s`,
      async (outage, context) => {
        const server = await start();
        context.onTestFinished(() => server.stop());
        const child = startChild(new URL('fixtures/closes-in-outage.ts', import.meta.url), {
          args: [name, `${server.port}`],
        });
        await child.nextLine();
        await server[outage]();
        child.send('now');
        context.expect(await child.exited).toMatchObject({ code: 0, stdout: 'ready\nclosed\n' });
      },
    );
  }
});
