import { describe, expect, test } from 'vitest';
import { redisClients, redisCommand } from '../../support/redis-clients.js';
import { hasRedis } from '../../support/servers.js';
import { clientFor, eventually, follow, PLAIN, problemsOf, serverFor, sorted } from './harness.js';

const acl = (rules: string) => `user default on nopass ~* &* +@all ${rules}`;

/** The permissions that docs/storages/redis.md lists. */
const DOCUMENTED = `user cache on >secret ~tiercache:* &tiercache:* +@connection +info +eval +scan
  +mget +get +set +unlink +pttl +pexpire +persist +append
  +hset +hsetnx +hmget +hdel +hlen +hincrby +publish +subscribe`.replaceAll('\n', '');

describe.skipIf(!hasRedis).each(redisClients)('$name', (kind) => {
  async function onServerWith(config: string, credentials = {}) {
    const server = await serverFor(kind, { config });
    const client = clientFor(kind, server, credentials);
    const storage = client.storage({ broadcastTimeout: 0.25 });
    await client.ready();
    return { server, client, storage, problems: problemsOf(storage), log: follow(storage) };
  }

  /** Uses every feature, in ways that need no fence. */
  async function exercise({ storage }: Awaited<ReturnType<typeof onServerWith>>) {
    const { coordinator } = storage;
    const calls = [storage.setItem('k', 1), storage.getItem('k'), storage.setItem('k', undefined)];
    expect(await Promise.all(calls)).toEqual([undefined, 1, undefined]);
    const [lease, unused] = await coordinator.lease(['a', 'b'], { lock: true, watchTags: true });
    coordinator.release([unused!]);
    const [version] = await coordinator.claimTags(['tag'], 1000);
    expect(await coordinator.claimTags(['tag'], 60_000)).toEqual([version]);
    expect((await storage.remainingLife(['tag']))[0]).toBeGreaterThan(1000);
    await coordinator.claimTags(['tag'], Infinity);
    await coordinator.write([{ key: 'tag', content: undefined, isTag: true }]);
    expect(await coordinator.readTags(['tag'])).toEqual([undefined]);
    const write = { key: 'a', content: 2, lease: lease!, tagKeys: ['other'] };
    expect(await coordinator.commit([write])).toEqual([true]);
    expect([await storage.getItem('a'), await sorted(storage.keys())]).toEqual([2, ['a']]);
    await storage.clear();
    expect(await storage.getItem('a')).toBeUndefined();
  }

  test('the documented permissions are enough', async () => {
    const subject = await onServerWith(DOCUMENTED, { username: 'cache', password: 'secret' });
    await exercise(subject);
    await eventually(() => expect(subject.log.heard.length).toBeGreaterThan(1));
    expect(subject.problems).toEqual([]);
    expect(await redisCommand(subject.server, 'acl', 'log')).toEqual([]);
  });

  test('a password that the subscriber is refused is no ban on pub/sub', async () => {
    const credentials = { username: 'cache', password: 'secret' };
    const { server, storage, problems, log } = await onServerWith(DOCUMENTED, credentials);
    await redisCommand(server, 'acl', 'setuser', 'cache', 'off');
    await storage.getItem('k');
    await eventually(() => expect(problems[0].message).toContain('cannot subscribe'));
    await redisCommand(server, 'acl', 'setuser', 'cache', 'on');
    await eventually(() => expect(log.gaps).toBe(1));
    expect(problems).toHaveLength(1);
  });

  test.each([acl('-@scripting'), 'rename-command EVAL ""'])('no scripts: %s', async (config) => {
    const subject = await onServerWith(config);
    await exercise(subject);
    await subject.storage.setItem('heard', 1);
    await eventually(() => expect(subject.log.keys).toContain('heard'));
    expect(subject.problems).toHaveLength(1);
    expect(subject.problems[0].message).toMatch(/forbids scripts(?!.*KEYS)/s);
  });

  test('calls keep their order when scripts are forbidden under a running process', async () => {
    const { server, storage, problems } = await onServerWith('');
    const { coordinator } = storage;
    const lease = async (key: string) => (await coordinator.lease([key], PLAIN))[0]!;
    // Enough commits for the next to be sent by its hash.
    for (let n = 0; n < 20; n++)
      await coordinator.commit([{ key: 'warm', content: n, lease: await lease('warm') }]);
    const write = { key: 'k', content: 'loaded', lease: await lease('k') };
    await redisCommand(server, 'acl', 'setuser', 'default', '-@scripting');
    const calls = [coordinator.commit([write]), storage.setItem('k', 'set'), storage.getItem('k')];
    expect(await Promise.all(calls)).toEqual([[true], undefined, 'set']);
    expect(await storage.getItem('k')).toBe('set');
    expect(problems).toMatchObject([{ message: expect.stringContaining('forbids scripts') }]);
  });

  test.each([
    acl('-@pubsub'),
    acl('resetchannels'),
    acl('-publish'),
    'rename-command SUBSCRIBE ""',
    'rename-command PUBLISH ""',
  ])('no pub/sub: %s', async (config) => {
    const subject = await onServerWith(config);
    await exercise(subject);
    await eventually(() => expect(subject.problems).not.toEqual([]));
    expect(subject.problems).toMatchObject([{ message: expect.stringMatching('forbids pub/sub') }]);
    expect(subject.log.heard).toHaveLength(1);

    const writer = subject.client.storage();
    const warnings = problemsOf(writer);
    await writer.setItem('k', 1);
    await writer.setItem('k', 2);
    expect(warnings).toHaveLength(config.includes('SUBSCRIBE') ? 0 : 1);
  });
});
