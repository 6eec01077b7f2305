// A planned SENTINEL FAILOVER leaves the old primary running, so a client must be told of the switch.
import { MemoryStorage } from 'tiercache';
import { beforeAll, describe, expect, it } from 'vitest';
import { clientFor, eventually } from '../storages/redis/harness.js';
import { cacheOver } from '../support/layouts.js';
import { ioredisClients, redisClients, redisCommand } from '../support/redis-clients.js';
import { startSentinel } from '../support/redis-topologies.js';
import { hasRedis } from '../support/servers.js';

describe.skipIf(!hasRedis)('through Sentinel', () => {
  let sentinel;
  beforeAll(async () => {
    sentinel = await startSentinel();
    return sentinel.stop;
  });

  async function start(kind, native?) {
    const client = clientFor(kind, sentinel, { native });
    const storage = client.storage({ keyPrefix: `${kind.name}:` });
    const cache = cacheOver([new MemoryStorage(), storage], { storageTimeout: '10s' });
    await client.ready();
    for (const key of ['a', 'b']) await cache.setItem(key, 'old');
    return cache;
  }

  it.each(ioredisClients)('$name without failoverDetector gets one warning', async (kind) => {
    const { lines } = await start(kind, { failoverDetector: false });
    expect(lines).toEqual([expect.stringContaining('failoverDetector: true')]);
  });

  describe.each(ioredisClients)('$name', (kind) => {
    /** Starts a cache, and calls `interrupt` while its client is asking a sentinel again. */
    async function interrupted(interrupt) {
      const client = clientFor(kind, sentinel);
      const cache = cacheOver(client.storage({ keyPrefix: `${kind.name}:` }));
      await client.ready();
      await eventually(() => expect(client.raw.connector.failoverDetector).toBeTruthy());
      client.raw.once('connecting', () => interrupt(client.raw));
      const ended = new Promise((resolve) => client.raw.once('end', resolve));
      client.raw.stream.destroy();
      await ended;
      return { cache, raw: client.raw };
    }

    it('comes back if it hears of a failover while it reconnects', async () => {
      const { cache } = await interrupted((raw) => raw.connector.failoverDetector.disconnect());
      await eventually(() => cache.setItem('back', 1));
      expect(await cache.getItem('back')).toBe(1);
    });

    it('stays closed if its user closes it while it reconnects', async () => {
      const { cache, raw } = await interrupted((raw) => raw.disconnect());
      await cache.getItem('back');
      expect(raw.status).toBe('end');
    });
  });

  it('the other clients get none, and follow a planned failover', async () => {
    const kinds = redisClients.filter(({ hasSentinel }) => hasSentinel);
    const caches = await Promise.all(kinds.map((kind) => start(kind)));
    expect(caches.flatMap(({ lines }) => lines)).toEqual([]);
    const ask = (question) =>
      redisCommand({ port: sentinel.sentinelPorts[0] }, 'sentinel', question, sentinel.masterName);
    const old = sentinel.primary().port;
    await eventually(() => ask('failover'));
    const port = await eventually(async () => {
      const [, now] = await ask('get-master-addr-by-name');
      expect(Number(now)).not.toBe(old);
      return Number(now);
    });
    // Sentinel demotes the old primary only after some 10 s, which would move any client.
    const follows = async (cache, at) => {
      await eventually(async () => {
        await cache.setItem('moved', 1);
        expect(await redisCommand({ port }, 'exists', `${kinds[at].name}:moved`)).toBe(1);
      }, 8000);
    };
    await Promise.all(caches.map(follows));
  });
});
