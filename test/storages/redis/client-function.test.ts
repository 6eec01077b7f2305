// A storage that is given a function, which may answer by the caller's async context.
import { AsyncLocalStorage } from 'node:async_hooks';
import { ExpirationStrategy, MemoryStorage } from 'tiercache';
import { RedisIOStorage } from 'tiercache/storages/ioredis';
import { RedisStorage } from 'tiercache/storages/redis';
import { describe, expect, onTestFinished, test } from 'vitest';
import { redisClient, redisClients, redisCommand } from '../../support/redis-clients.js';
import { hasRedis } from '../../support/servers.js';
import { clientFor, eventually, follow, PLAIN, problemsOf, serverFor, sorted } from './harness.js';

async function twoTenants(kind = redisClient('ioredis 6'), options = {}) {
  const servers = await Promise.all([serverFor(kind), serverFor(kind)]);
  const clients = servers.map((server) => clientFor(kind, server));
  await Promise.all(clients.map((client) => client.ready()));
  const tenant = new AsyncLocalStorage<number>();
  const Storage = kind.name.startsWith('node-redis') ? RedisStorage : RedisIOStorage;
  const storage = new Storage(() => clients[tenant.getStore()!].raw, options);
  onTestFinished(() => storage.close());
  const each = <T>(call: (id: number) => T) =>
    Promise.all([0, 1].map((id) => tenant.run(id, call, id)));
  return { servers, clients, tenant, storage, each };
}

describe.skipIf(!hasRedis)('a client function', () => {
  test.each(redisClients)('$name: each caller of a tick reaches its own client', async (kind) => {
    const { servers, tenant, storage, each } = await twoTenants(kind);
    await each((id) => storage.setItem('k', `of ${id}`));
    await redisCommand(servers[0], 'config', 'resetstat');
    const reads = [1, 2, 3].map(() => each(() => storage.getItem('k')));
    expect(await Promise.all(reads)).toEqual(Array(3).fill(['of 0', 'of 1']));
    expect(await redisCommand(servers[0], 'info', 'commandstats')).toContain('mget:calls=1,');
    await tenant.run(0, () => storage.clear());
    expect(await each(() => sorted(storage.keys()))).toEqual([[], ['k']]);
  });

  test('a lease is committed where it was taken, from any context', async () => {
    const { storage, each } = await twoTenants();
    const leases = (await each(() => storage.coordinator.lease(['k'], PLAIN))).flat();
    const writes = leases.map((lease, id) => ({ key: 'k', content: id, lease: lease! }));
    expect(await storage.coordinator.commit(writes)).toEqual([true, true]);
    expect(await each(() => storage.getItem('k'))).toEqual([0, 1]);
  });

  test('leases end together through a client that was let go meanwhile', async () => {
    const { servers, clients, tenant, storage } = await twoTenants();
    const keys = ['a', 'b', 'c'];
    const leases = await tenant.run(0, () => storage.coordinator.lease(keys, PLAIN));
    clients[0].raw.disconnect();
    await eventually(() => expect(clients[0].raw.status).toBe('end'));
    await tenant.run(1, () => storage.getItem('k'));
    await clients[0].raw.connect();
    await redisCommand(servers[0], 'config', 'resetstat');
    const writes = keys.map((key, at) => ({ key, content: at, lease: leases[at]! }));
    expect(await storage.coordinator.commit(writes)).toEqual([true, true, true]);
    expect(await redisCommand(servers[0], 'info', 'commandstats')).toContain('eval:calls=1,');
  });

  test('peers are waited for after a put through a client that was let go', async () => {
    const strict = { waitForPeers: true };
    const { servers, clients, tenant, storage } = await twoTenants(undefined, strict);
    const peer = clientFor(redisClient('ioredis 6'), servers[0]).storage(strict);
    const log = follow(peer);
    await peer.getItem('k');
    const [lease] = await tenant.run(0, () => storage.coordinator.lease(['k'], PLAIN));
    clients[0].raw.disconnect();
    await eventually(() => expect(clients[0].raw.status).toBe('end'));
    await tenant.run(1, () => storage.getItem('k'));
    await clients[0].raw.connect();
    await storage.coordinator.replace!([{ key: 'k', content: 1, lease: lease! }]);
    await expect(storage.coordinator.whenPeersHeard!()).resolves.toBeUndefined();
    expect(log.keys).toContain('k');
  });

  test('only a function gives partitions, one for each client', async () => {
    const { clients, storage, each } = await twoTenants();
    const [first, again] = await Promise.all([0, 1].map(() => each(() => storage.partition!())));
    expect([first[0] === again[0], first[0] === first[1]]).toEqual([true, false]);
    expect([storage.partition!(), clients[0].storage().partition]).toEqual([undefined, undefined]);
  });

  test('the first call through each client is cached', async () => {
    const { storage, each } = await twoTenants();
    const cache = new ExpirationStrategy([new MemoryStorage(), storage]);
    await each((id) => cache.getOrSet(`k${id}`, () => 'first'));
    expect(await each((id) => cache.getOrSet(`k${id}`, () => 'second'))).toEqual([
      'first',
      'first',
    ]);
  });

  test('every client is followed, and one that fell silent holds back no other', async () => {
    const { servers, clients, storage, each } = await twoTenants(undefined, {
      broadcastTimeout: 0.5,
    });
    problemsOf(storage);
    const log = follow(storage);
    await each(() => storage.getItem('k'));
    await eventually(async () => {
      await each((id) => clients[id].storage().setItem(`from ${id}`, 1));
      expect(log.keys).toEqual(expect.arrayContaining(['from 0', 'from 1']));
    });
    const { gaps } = log;
    await servers[0].kill();
    const killedAt = Date.now();
    await eventually(() => expect(log.heard.at(-1)![0]).toBeGreaterThan(killedAt));
    expect(log.gaps).toBeGreaterThan(gaps);
  });
});
