import { describe, expect, onTestFinished, test } from 'vitest';
import { redisClient, redisClients, redisCommand } from '../../support/redis-clients.js';
import { startCluster, startSentinel } from '../../support/redis-topologies.js';
import { hasRedis } from '../../support/servers.js';
import { clientFor, eventually, follow, PLAIN, problemsOf, sorted } from './harness.js';

const password = 'secret';

describe.skipIf(!hasRedis)('Sentinel', () => {
  test(
    'every client caches, fences and follows across a failover',
    { timeout: 60_000 },
    async () => {
      const sentinel = await startSentinel({ password });
      onTestFinished(() => sentinel.stop());
      const subjects = redisClients
        .filter((kind) => kind.hasSentinel)
        .map((kind) => {
          const client = clientFor(kind, sentinel, { password });
          const [storage, other] = [0, 1].map(() => client.storage({ keyPrefix: `${kind.name}:` }));
          [storage, other].forEach(problemsOf);
          return { name: kind.name, client, storage, other, log: follow(storage) };
        });
      const works = async ({ name, storage, other, log }: (typeof subjects)[0], key: string) => {
        const beats = log.heard.length;
        await eventually(() => storage.getItem(key), 20_000);
        await eventually(() => expect(log.heard.length, name).toBeGreaterThan(beats + 1));
        const [lease] = await storage.coordinator.lease([key], PLAIN);
        await other.setItem(key, 'new');
        const stored = await storage.coordinator.commit([{ key, content: 'old', lease: lease! }]);
        expect([stored, await storage.getItem(key)], name).toEqual([[false], 'new']);
        await eventually(() => expect(log.keys, name).toContain(key));
        await storage.clear();
        expect(await sorted(storage.keys()), name).toEqual([]);
      };

      await Promise.all(subjects.map(({ client }) => client.ready()));
      await Promise.all(subjects.map((subject) => works(subject, 'before')));
      for (const { log } of subjects) log.gaps = 0;
      await sentinel.failover();
      await Promise.all(subjects.map((subject) => works(subject, 'after')));
      expect(subjects.filter(({ log }) => log.gaps === 0).map(({ name }) => name)).toEqual([]);
    },
  );
});

describe.skipIf(!hasRedis)('Cluster', () => {
  test('every client follows a slot that moves, and fails a clear that misses a node', async () => {
    const cluster = await startCluster({ password });
    onTestFinished(() => cluster.stop());
    const nodes = cluster.clusterPorts.map((port) => ({ port, password }));
    const clients = redisClients.map((kind) => clientFor(kind, cluster, { password }));
    const storages = clients.map((client) => client.storage());
    storages.forEach(problemsOf);
    const logs = storages.map(follow);
    await Promise.all(clients.map((client) => client.ready()));
    const key = 'f:[{},{"a":1}]';
    await Promise.all(storages.map((storage) => storage.getItem(key)));
    await eventually(() => expect(logs.every(({ heard }) => heard.length > 1)).toBe(true));

    const slot = await redisCommand(nodes[0], 'cluster', 'keyslot', `tiercache:${key}`);
    const next = await redisCommand(nodes[(Math.floor(slot / 5462) + 1) % 3], 'cluster', 'myid');
    const newOwner = nodes[(Math.floor(slot / 5462) + 1) % 3];
    await redisCommand(newOwner, 'cluster', 'setslot', slot, 'node', next);
    await redisCommand(newOwner, 'cluster', 'bumpepoch');
    for (const node of nodes) await redisCommand(node, 'cluster', 'setslot', slot, 'node', next);
    for (const [index, storage] of storages.entries()) {
      await storage.setItem(key, index);
      expect(await storage.getItem(key)).toBe(index);
    }
    expect(await redisCommand(newOwner, 'dbsize')).toBe(1);

    await cluster.nodes[1].kill();
    for (const storage of storages) await expect(storage.clear()).rejects.toThrow();
  });

  test('reads go to the primary even if the client prefers replicas', async () => {
    const cluster = await startCluster();
    onTestFinished(() => cluster.stop());
    const routed: string[] = [];
    const scaleReads = (nodes: unknown[], { name }: { name: string }) =>
      routed.push(name) && nodes[0];
    const storage = clientFor(redisClient('ioredis 6'), cluster, {
      native: { scaleReads },
    }).storage();
    await storage.setItem('k', new Date(1));
    expect([await storage.getItem('k'), routed]).toEqual([new Date(1), []]);
  });
});
