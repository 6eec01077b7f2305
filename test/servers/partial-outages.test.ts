// One server of several fails, and the others go on.
import { ExpirationStrategy } from 'tiercache';
import { MemcachedStorage } from 'tiercache/storages/memcached';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { quietLogger } from '../support/gates.js';
import { redisClients } from '../support/redis-clients.js';
import { startCluster } from '../support/redis-topologies.js';
import { hasMemcached, hasRedis, HOST, startMemcached } from '../support/servers.js';

const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 20_000, interval: 50 });
const keys = Array.from({ length: 40 }, (_, n) => `key ${n}`);

async function filled(storage) {
  const cache = new ExpirationStrategy(storage, { ttl: 600, logger: quietLogger() });
  onTestFinished(() => cache.close());
  await cache.setItems(keys.map((key) => ({ key, content: 1 })));
  const errors: string[] = [];
  cache.on('error', ({ message }) => errors.push(message));
  /** Reads the keys one by one. */
  const pass = async () => {
    errors.length = 0;
    let hits = 0;
    for (const key of keys) hits += (await cache.getItem<number>(key)) ?? 0;
    return { hits, timeouts: errors.filter((text) => /storageTimeout/.test(text)).length };
  };
  return {
    cache,
    async expectHitsWithoutWaiting() {
      const first = await pass();
      expect(first.timeouts).toBeLessThanOrEqual(3);
      const { hits, timeouts } = await pass();
      expect([timeouts, cache.health().status]).toEqual([0, expect.not.stringMatching('down')]);
      expect(hits).toSatisfy((count: number) => count > 0 && count < keys.length);
    },
    expectAllHits: () => eventually(async () => expect((await pass()).hits).toBe(keys.length)),
  };
}

describe.skipIf(!hasMemcached)('with two memcached servers', () => {
  async function setUp() {
    const servers = await Promise.all([startMemcached(), startMemcached()]);
    onTestFinished(async () => void (await Promise.all(servers.map((server) => server.stop()))));
    const location = servers.map(({ port }) => `${HOST}:${port}`);
    return { servers, ...(await filled(new MemcachedStorage({ location }))) };
  }

  it('stops waiting for a frozen one, and uses it again once it thaws', async () => {
    const { servers, ...app } = await setUp();
    servers[0].freeze();
    await app.expectHitsWithoutWaiting();
    servers[0].thaw();
    await app.expectAllHits();
  });

  it.each([0, 1])('is down only while both are dead, if server %i returns', async (first) => {
    const { servers, cache, ...app } = await setUp();
    await servers[0].kill();
    await app.expectHitsWithoutWaiting();
    await servers[1].kill();
    for (const key of keys) await cache.getItem(key);
    expect(cache.health().status).toBe('down');
    await servers[first].restart();
    await eventually(async () => {
      for (const key of keys) await cache.getOrSet(key, () => 1);
      expect(cache.health().status).not.toBe('down');
    });
  });
});

it.skipIf(!hasRedis)(
  'stops waiting for a frozen primary of a Cluster',
  { timeout: 90_000 },
  async () => {
    const cluster = await startCluster();
    onTestFinished(() => cluster.stop());
    const apps = await Promise.all(
      redisClients.map(async (kind) => {
        const client = kind.open(cluster);
        onTestFinished(() => client.destroy());
        const storage = client.storage({ keyPrefix: `${kind.name}:`, broadcast: false });
        await client.ready();
        return filled(storage);
      }),
    );
    cluster.nodes[0].freeze();
    await Promise.all(apps.map((app) => app.expectHitsWithoutWaiting()));
    cluster.nodes[0].thaw();
    await Promise.all(apps.map((app) => app.expectAllHits()));
  },
);
