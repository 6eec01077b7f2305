import { describe, expect, onTestFinished, test } from 'vitest';
import { ExpirationStrategy, MemoryStorage } from 'tiercache';
import { RedisIOStorage } from 'tiercache/storages/ioredis';
import { startProxy } from '../../support/proxy.js';
import { redisClients, redisCommand } from '../../support/redis-clients.js';
import { hasRedis } from '../../support/servers.js';
import { clientFor, eventually, follow, onEverySetup, problemsOf, serverFor } from './harness.js';
import { followingProcess, isSettled, newProcess, olderProcess } from './processes.js';

const CHANNEL = 'tiercache:!invalidations';
const CAUGHT_UP = { lock: false, watchTags: true, catchUp: true };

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

  test('a lease that catches up is answered only after what was published before it', async () => {
    const { redis, storage, messages, log } = await followingProcess(setup);
    const keys = ['a', 'b', 'c', 'd'];
    messages.hold();
    await setup.storage().setItems(keys.map((key) => ({ key, content: undefined })));
    const heardByThen = ([lease]) => (lease.isBehind ? 'behind' : log.keys.toSorted());
    const leased = redis.lease(['outer'], CAUGHT_UP).then(heardByThen);
    await isSettled(leased, storage);
    messages.release();
    // On a busy machine the short wait may be over, which the lease must then say.
    expect([keys, 'behind']).toContainEqual(await leased);
    await eventually(async () => expect(await redis.catchUp!()).toBe(true));
    expect((await redis.readAndLease!(['k'], CAUGHT_UP)).leases![0]!.isBehind).toBeUndefined();
  });

  test('a silent subscription makes leases say that they are behind', async () => {
    const { redis, messages } = await followingProcess(setup, { broadcastTimeout: '1 min' });
    messages.hold();
    expect(await redis.lease(['k'], CAUGHT_UP)).toMatchObject([{ isBehind: true }]);
    expect(await redis.catchUp!()).toBe(false);
    messages.release();
    await eventually(async () => expect(await redis.catchUp!()).toBe(true));
  });

  test('with nobody to catch up, a lease is never behind', async () => {
    const silent = setup.storage({ broadcast: false });
    follow(silent);
    for (const { coordinator } of [silent, setup.storage()]) {
      expect((await coordinator.lease(['k'], CAUGHT_UP))[0]!.isBehind).toBeUndefined();
      expect(coordinator.catchUp!()).toBeUndefined();
    }
    expect(await setup.calls('publish')).toBe(0);
  });

  test('storages on one client share a subscriber, whatever their prefixes', async () => {
    const connections = async () =>
      (await setup.everywhere('client', 'list', 'type', 'pubsub')).join('').split('\n').length - 1;
    await eventually(async () => expect(await connections()).toBe(0));
    const prefixes = ['a:', 'b:', 'a:'];
    const all = [];
    for (const keyPrefix of prefixes) all.push(await following({ keyPrefix, broadcastTimeout: 1 }));
    expect(await connections()).toBe(1);
    await setup.everywhere('client', 'kill', 'type', 'pubsub');
    await eventually(() => expect(all.every(({ log }) => log.gaps > 0)).toBe(true));
    await all[0].storage.close();
    await all[1].storage.close();
    all[1] = await following({ keyPrefix: 'b:' });
    for (const keyPrefix of ['a:', 'b:']) await setup.storage({ keyPrefix }).setItem(keyPrefix, 1);
    await eventually(() => expect(all.map(({ log }) => log.keys)).toEqual([[], ['b:'], ['a:']]));
    for (const { storage } of all) await storage.close();
    await eventually(async () => expect(await connections()).toBe(0));
  });
});

describe.skipIf(!hasRedis).each(redisClients)('$name', (kind) => {
  test('databases do not hear each other, while both releases on one do', async () => {
    const target = await serverFor(kind);
    const elsewhere = { native: kind.name.startsWith('node') ? { database: 1 } : { db: 1 } };
    const here = await followingProcess({ kind, target });
    const there = await followingProcess({ kind, target }, {}, elsewhere);
    const older = await olderProcess(target);
    const olderLog = follow(older.storage);
    await older.storage.getItem('first');
    await eventually(() => expect(olderLog.heard.length).toBeGreaterThan(1));
    await there.storage.setItem('there', 1);
    await there.storage.clear();
    await here.storage.setItem('here', 1);
    await here.redis.deleteByPrefix('p');
    await older.storage.setItem('older', 1);
    await eventually(() => expect(here.log.keys).toEqual(['here', 'older']));
    await there.storage.setItem('last', 1);
    await eventually(() => expect(there.log.keys).toEqual(['there', 'last']));
    await eventually(() => expect(olderLog.keys).toContain('here'));
    expect([here.log.prefixes, there.log.prefixes]).toEqual([[], ['']]);
    await eventually(() => expect(olderLog.prefixes).toEqual(['p']));
  });

  test('no heartbeat is sent while no follower holds a copy', async () => {
    const target = await serverFor(kind);
    const { storage, redis } = await newProcess({ kind, target }, { broadcastTimeout: 0.1 });
    const beats = async () =>
      /cmdstat_publish:calls=(\d+)/.exec(await redisCommand(target, 'info', 'commandstats'))?.[1];
    let [ticks, holdsCopies] = [0, false];
    const ignore = () => undefined;
    const follower = { onKeys: ignore, onPrefix: ignore, onGap: ignore, onHeard: () => ticks++ };
    redis.follow({ ...follower, holdsCopies: () => holdsCopies });
    const afterTicks = async () => {
      ticks = 0;
      await eventually(() => expect(ticks).toBeGreaterThan(3));
      return Number(await beats());
    };
    await storage.getItem('k');
    const idle = await afterTicks();
    expect(await afterTicks()).toBe(idle);
    await storage.getItem('k');
    const used = await afterTicks();
    expect(used).toBeGreaterThan(idle);
    holdsCopies = true;
    expect(await afterTicks()).toBeGreaterThan(used + 2);
  });
});

describe.skipIf(!hasRedis)('caches that are made for one request and dropped', () => {
  test('they share a subscriber, which closes when they are collected', async () => {
    const kind = redisClients[0];
    const server = await serverFor(kind);
    const client = clientFor(kind, server);
    await client.ready();
    const request = () => {
      const storage = new RedisIOStorage(client.raw, { broadcastTimeout: 0.25 });
      return new ExpirationStrategy([new MemoryStorage(), storage]).getOrSet('k', async () => 1);
    };
    const subscribers = async () => (await redisCommand(server, 'pubsub', 'numsub', CHANNEL))[1];
    for (let count = 0; count < 20; count++) await request();
    expect(await subscribers()).toBeLessThanOrEqual(1);
    await eventually(async () => {
      globalThis.gc!();
      expect(await subscribers()).toBe(0);
    });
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

  test('so does one that is started again before the first has come up', async () => {
    const { server, client, storage, log: first } = await behindProxy();
    await storage.getItem('k');
    first.leave();
    // A subscriber copies the client's options, so from here on only it passes the second proxy.
    const slow = await startProxy(server.port);
    onTestFinished(() => slow.stop());
    (client.raw.options.socket ?? client.raw.options).port = slow.port;
    slow.hold();
    follow(storage).leave();
    const log = follow(storage);
    await storage.getItem('k');
    slow.release();
    await eventually(() => expect(log.gaps).toBeGreaterThan(0));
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
