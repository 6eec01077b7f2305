import { describe, expect, onTestFinished, test } from 'vitest';
import { startProxy } from '../../support/proxy.js';
import { redisClients, redisCommand } from '../../support/redis-clients.js';
import { hasRedis } from '../../support/servers.js';
import { clientFor, eventually, follow, onEverySetup, problemsOf, serverFor } from './harness.js';

const CHANNEL = 'tiercache:!invalidations';

onEverySetup((setup) => {
  const subscribers = async () =>
    ((await setup.everywhere('pubsub', 'numsub', CHANNEL)) as [string, number][]).reduce(
      (sum, [, count]) => sum + count,
      0,
    );
  const following = async (options = {}) => {
    const storage = setup.storage(options);
    const log = follow(storage);
    await storage.getItem('first');
    // The first heartbeat shows that the subscription works, even if it came late.
    await eventually(() => expect(log.heard.length).toBeGreaterThan(1));
    return { storage, log };
  };

  test('followers hear others and bare writes, but not their own coordinator', async () => {
    const { storage, log } = await following();
    const other = setup.storage();
    await storage.coordinator.write([{ key: 'own', content: 1 }]);
    await storage.coordinator.deleteByPrefix('own');
    await setup.storage({ keyPrefix: 'elsewhere:' }).setItem('foreign', 1);
    await setup.storage({ broadcast: false }).setItem('silent', 1);
    await other.coordinator.write([{ key: '!odd\ud800', content: undefined }]);
    await other.coordinator.deleteByPrefix('user:');
    await storage.setItem('bare', 1);
    await storage.clear();
    await eventually(() => expect(log.keys.toSorted()).toEqual(['!odd\ud800', 'bare']));
    await eventually(() => expect(log.prefixes.toSorted()).toEqual(['', 'user:']));
  });

  test('the subscription lasts from the first use until the last follower leaves', async () => {
    const storage = setup.storage({ broadcastTimeout: '1 min' });
    const first = follow(storage);
    await eventually(async () => expect(await subscribers()).toBe(0));
    expect(first.heard).toEqual([]);
    await storage.getItem('k');
    expect(first.heard[0]).toEqual([expect.any(Number), 60_000]);
    const second = follow(storage);
    expect(second.heard).toHaveLength(1);
    first.leave();
    await eventually(async () => expect(await subscribers()).toBe(1));
    second.leave();
    await eventually(async () => expect(await subscribers()).toBe(0));
  });

  test('with broadcast: false a follower hears nothing', async () => {
    const storage = setup.storage({ broadcast: false });
    const log = follow(storage);
    await storage.setItem('k', 1);
    await storage.clear();
    expect(log.heard).toEqual([]);
    expect(await setup.calls('(?:publish|subscribe)')).toBe(0);
  });

  test('malformed messages are ignored, and a big invalidation is split', async () => {
    const { log } = await following();
    for (const text of ['', '{', 'null', '[]', '{"from":"x","keys":[1]}', '{"from":"x"}']) {
      await setup.everywhere('publish', CHANNEL, text);
    }
    const before = await setup.calls('publish');
    const keys = Array.from({ length: 100 }, (_, index) => `{slot}${index}`.padEnd(10_000));
    await setup.storage().setItems(keys.map((key) => ({ key, content: undefined })));
    await eventually(() => expect(log.keys).toEqual(keys));
    expect(await setup.calls('publish')).toBeGreaterThanOrEqual(before + 4);
  });

  test('a lost subscription comes back with a gap', async () => {
    const { log } = await following();
    const { gaps } = log;
    await setup.everywhere('client', 'kill', 'type', 'pubsub');
    await eventually(() => expect(log.gaps).toBe(gaps + 1));
    await setup.storage().setItem('k', 1);
    await eventually(() => expect(log.keys).toEqual(['k']));
  });

  test('the subscription closes when the main client ends', async () => {
    const client = clientFor(setup.kind, setup.target);
    const storage = client.storage({ broadcastTimeout: 0.5 });
    follow(storage);
    await client.ready();
    await storage.getItem('k');
    await eventually(async () => expect(await subscribers()).toBe(1));
    await (client.raw.destroy ? client.raw.destroy() : client.raw.disconnect());
    await eventually(async () => expect(await subscribers()).toBe(0));
  });
});

describe.skipIf(!hasRedis).each(redisClients)('$name on a bad network', (kind) => {
  async function behindProxy() {
    const server = await serverFor(kind);
    const proxy = await startProxy(server.port);
    onTestFinished(() => proxy.stop());
    const client = clientFor(kind, proxy);
    const storage = client.storage({ broadcastTimeout: 0.25 });
    problemsOf(storage);
    await client.ready();
    return { server, proxy, client, storage, log: follow(storage) };
  }

  test('the first command comes after the subscription, or else a gap is reported', async () => {
    const { server, storage, log } = await behindProxy();
    await storage.getItem('k');
    const [, subscribers] = await redisCommand(server, 'pubsub', 'numsub', CHANNEL);
    await eventually(() => expect(log.heard.length).toBeGreaterThan(1));
    expect(subscribers + log.gaps).toBeGreaterThanOrEqual(1);
  });

  test('a late first subscription reports a gap', async () => {
    const { server, proxy, storage, log } = await behindProxy();
    proxy.hold('replies');
    const read = storage.getItem('k');
    await eventually(async () =>
      expect(await redisCommand(server, 'info', 'commandstats')).toContain('cmdstat_mget'),
    );
    proxy.release();
    await read;
    await eventually(() => expect(log.gaps).toBe(1));
  });

  test('a silent subscription stops vouching for local copies, and is replaced', async () => {
    const { server, proxy, client, storage, log } = await behindProxy();
    // A subscriber copies the client's options, so from here on only it passes the second proxy.
    const silent = await startProxy(server.port);
    onTestFinished(() => silent.stop());
    const address = client.raw.options.socket ?? client.raw.options;
    address.port = silent.port;
    await storage.getItem('k');
    await eventually(() => expect(log.heard.length).toBeGreaterThan(2));
    const { gaps } = log;
    silent.hold();
    const silentSince = Date.now();
    await silent.whenHeld();
    expect(log.heard.at(-1)![0]).toBeLessThanOrEqual(silentSince);
    address.port = proxy.port;
    await eventually(() => expect(log.gaps).toBeGreaterThan(gaps));
    await eventually(() => expect(log.heard.at(-1)![0]).toBeGreaterThan(silentSince));
  });
});
