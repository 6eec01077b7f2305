import { inspect } from 'node:util';
import { ExpirationStrategy } from 'tiercache';
import { describe, expect, test } from 'vitest';
import { runChild } from '../../support/child.js';
import { quietLogger } from '../../support/gates.js';
import { redisClients, redisCommand } from '../../support/redis-clients.js';
import { freePort, hasRedis } from '../../support/servers.js';
import { clientFor, eventually, follow, LOCKED, PLAIN, problemsOf, serverFor } from './harness.js';

describe.skipIf(!hasRedis).each(redisClients)('$name', (kind) => {
  async function connected() {
    const server = await serverFor(kind);
    const client = clientFor(kind, server);
    const storage = client.storage();
    const problems = problemsOf(storage);
    await client.ready();
    return { server, client, storage, problems };
  }

  test('with the server down from the start, reads fail and then recover', async () => {
    const port = await freePort();
    const storage = clientFor(kind, { port }).storage();
    const [problems, log] = [problemsOf(storage), follow(storage)];
    await expect(storage.getItem('k')).rejects.toThrow(/ECONNREFUSED|reconnecting/);
    await serverFor(kind, { port });
    await eventually(() => storage.getItem('k'));
    await eventually(() => expect(log.gaps).toBe(1));
    expect(problems).toMatchObject([{ code: 'ECONNREFUSED' }]);
  });

  test('while the client reconnects, reads fail at once and writes wait in order', async () => {
    const { server, storage, problems } = await connected();
    await server.kill();
    await eventually(() => expect(problems).not.toEqual([]));
    await expect(storage.getItem('k')).rejects.toThrow('reconnecting');
    await expect(storage.coordinator.lease(['k'], PLAIN)).rejects.toThrow('reconnecting');
    const set = storage.setItem('k', 'late');
    await new Promise(setImmediate);
    const writes = [set, storage.setItem('k', undefined), storage.setItem('other', 1)];
    await server.restart();
    await Promise.all(writes);
    expect(await redisCommand(server, 'keys', '*')).toEqual(['tiercache:other']);
  });

  test('close() returns while the server is frozen, and leaves the client open', async () => {
    const { server, client, storage } = await connected();
    follow(storage);
    storage.onError(() => undefined);
    await storage.getItem('k');
    server.freeze();
    await storage.setItem('k', 1);
    await Promise.all([storage.close(), storage.close()]);
    server.thaw();
    expect(await client.raw.get('tiercache:k')).toBe('1');
  });

  test('out of memory, nothing is stored and invalidations still work', async () => {
    const { server, storage } = await connected();
    const { coordinator } = storage;
    await storage.setItems(['deleted', 'replaced'].map((key) => ({ key, content: 'old' })));
    const [lease] = await coordinator.lease(['loaded'], LOCKED);
    await coordinator.lease(['watching'], { lock: false, watchTags: true });
    await coordinator.claimTags(['tag'], 1000_000);
    await redisCommand(server, 'config', 'set', 'maxmemory', '1');
    const results = await Promise.allSettled([
      storage.setItem('deleted', undefined),
      storage.setItem('replaced', 'new'),
      coordinator.commit([{ key: 'loaded', content: 1, lease: lease! }]),
      coordinator.lease(['other'], PLAIN),
      coordinator.claimTags(['tag', 'new tag'], Infinity),
    ]);
    const outcomes = results.map((result) => ('reason' in result ? result.reason.message : 'ok'));
    expect(outcomes).toEqual(['ok', ...Array(4).fill(expect.stringContaining('OOM'))]);
    await coordinator.write([{ key: 'tag', content: undefined, isTag: true }]);
    expect(await coordinator.read(['deleted', 'replaced', 'loaded'])).toEqual(
      Array(3).fill(undefined),
    );
    await storage.clear();
    expect(await redisCommand(server, 'keys', '*')).toEqual([]);
  });

  test('on a read-only server, reads work and writes fail without their values', async () => {
    const { server, storage } = await connected();
    await storage.setItem('k', 1);
    const unreachable = await serverFor(kind, { password: 'never given' });
    await redisCommand(server, 'replicaof', '127.0.0.1', unreachable.port);
    const error = await storage.setItem('k', 'private').catch((reason: unknown) => reason);
    expect(inspect(error, { depth: 9, showHidden: true })).toMatch(/^(?!.*private).*READONLY/s);
    await expect(storage.clear()).rejects.toThrow('READONLY');
    expect(await storage.getItem('k')).toBe(1);

    const heard: Error[] = [];
    const stop = storage.onError((failure) => heard.push(failure));
    expect(storage.coordinator.defersBareWrites).toBe(true);
    await storage.setItem('k', 2);
    expect(heard).toEqual([]);
    await eventually(() => expect(heard[0].message).toContain('READONLY'));
    stop();
    expect(storage.coordinator.defersBareWrites).toBe(false);
  });

  test('a wrong password is reported without being quoted', async () => {
    const server = await serverFor(kind, { password: 'right' });
    const storage = clientFor(kind, server, { password: 'hunter2' }).storage();
    const problems = problemsOf(storage);
    const error = await storage.getItem('k').catch((reason: unknown) => reason);
    await eventually(() => expect(inspect(problems)).toContain('WRONGPASS'));
    expect(error).toBeInstanceOf(Error);
    expect(inspect([error, problems], { depth: 9, showHidden: true })).not.toContain('hunter2');
  });

  test('health tells why the client has no connection, before any call', async () => {
    const storage = clientFor(kind, { port: await freePort() }).storage();
    const cache = new ExpirationStrategy(storage, { logger: quietLogger() });
    const reason = expect.stringContaining('ECONNREFUSED');
    await eventually(() =>
      expect(cache.health().tiers).toMatchObject([{ state: 'degraded', reason }]),
    );
  });

  test('storages that share a client share one listener', async () => {
    const { client } = await connected();
    const listeners = client.raw.listenerCount('error');
    await Promise.all(Array.from({ length: 20 }, () => client.storage().getItem('k')));
    expect(client.raw.listenerCount('error')).toBe(listeners);
  });

  test('a held lock is renewed', async () => {
    const { server, storage } = await connected();
    await storage.coordinator.lease(['k'], LOCKED);
    const expiry = () => redisCommand<number>(server, 'pttl', 'tiercache:!lock:k');
    expect(await expiry()).toBeLessThanOrEqual(3000);
    await redisCommand(server, 'pexpire', 'tiercache:!lock:k', 60_000);
    await eventually(async () => expect(await expiry()).toBeLessThanOrEqual(3000));
    expect(await expiry()).toBeGreaterThan(0);
  });

  test('a subscription and a lock do not keep the process alive', async () => {
    const { port } = await serverFor(kind);
    const fixture = new URL('./fixtures/abandon.ts', import.meta.url);
    const result = await runChild(fixture, { args: [kind.name, String(port)] });
    expect(result).toMatchObject({ code: 0, stdout: 'subscribed\n', stderr: '' });
  });
});
