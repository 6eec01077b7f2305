// Stand-ins for other processes: each has a client of its own, and so its own subscriber.
import { expect, onTestFinished, vi } from 'vitest';
import type { IRedisFamilyOptions } from 'tiercache/storages/ioredis';
import { Link } from '../../../storages/redis-family/connection/link.js';
import { gate } from '../../support/gates.js';
import { redisClient, type IClientOptions, type RedisTarget } from '../../support/redis-clients.js';
import type { IRedisClientKind, RedisFamilyStorage } from '../../support/redis-clients.js';
import { lastRelease } from '../../support/released.js';
import { clientFor, eventually, follow, PLAIN, problemsOf } from './harness.js';

interface IWhere {
  kind: IRedisClientKind;
  target: RedisTarget;
}

/** Lets a test keep back what the subscriber of a link receives, on any topology. */
function tapSubscriber(
  link: Link & { binding?: { subscribe(channels: string[], events: object): unknown } },
) {
  let held: (() => void)[] | undefined;
  const tapped = (events) => ({
    ...events,
    onMessage(...message) {
      if (held) held.push(() => events.onMessage(...message));
      else events.onMessage(...message);
    },
  });
  // Release 0.2 subscribes through its `binding`.
  const { binding } = link;
  if (binding) {
    const subscribe = binding.subscribe.bind(binding);
    binding.subscribe = (channels, events) => subscribe(channels, tapped(events));
  } else {
    const connect = link.connect.bind(link);
    link.connect = (events) => connect(tapped(events));
  }
  return {
    hold: () => void (held ??= []),
    whenHeld: (count = 1) => eventually(() => expect(held!.length).toBeGreaterThanOrEqual(count)),
    release() {
      const messages = held ?? [];
      held = undefined;
      for (const deliver of messages) deliver();
    },
  };
}

/** A storage on a new client, not used yet. */
export async function newProcess(
  { kind, target }: IWhere,
  options?: IRedisFamilyOptions,
  clientOptions?: IClientOptions,
) {
  const client = clientFor(kind, target, clientOptions);
  const storage = client.storage(options);
  const problems = problemsOf(storage);
  const messages = tapSubscriber(Link.find(client.raw)!);
  await client.ready();
  return { client, storage, redis: storage.coordinator, messages, problems };
}

/** Gives `process` a follower that has heard its first heartbeat. */
export async function following<P extends { storage: RedisFamilyStorage }>(process: P) {
  const log = follow(process.storage);
  await process.storage.getItem('first');
  await eventually(() => expect(log.heard.length).toBeGreaterThan(1));
  return { ...process, log };
}

/** A storage on a new client, with such a follower. */
export async function followingProcess(...args: Parameters<typeof newProcess>) {
  return following(await newProcess(...args));
}

/** A storage of release 0.2, and a cache over it. */
export async function olderProcess(target: RedisTarget, options?: IRedisFamilyOptions) {
  const client = clientFor(redisClient('ioredis 6'), target);
  const storage = new (lastRelease('storages/ioredis').RedisIOStorage)(client.raw, options);
  const { ExpirationStrategy, MemoryStorage } = lastRelease();
  // Its package does not export `Link`.
  const messages = tapSubscriber(storage.coordinator.source.initial);
  onTestFinished(() => storage.close());
  await client.ready();
  const cache = () =>
    new ExpirationStrategy([new MemoryStorage(), storage], { storageTimeout: '10s' });
  return { client, storage: storage as RedisFamilyStorage, cache, messages };
}

/** Takes a lease, and returns the function that commits it. */
export async function begin({ coordinator }: RedisFamilyStorage, key: string, request = PLAIN) {
  const [lease] = await coordinator.lease([key], request);
  if (!lease) throw new Error(`${key} is locked`);
  const writeOf = (content: unknown, tagKeys?: string[]) => [
    { key, content, lifetime: 60_000, lease, tagKeys },
  ];
  const commit = async (content: unknown, tagKeys?: string[]) =>
    (await coordinator.commit(writeOf(content, tagKeys)))[0];
  return Object.assign(commit, {
    release: () => coordinator.release([lease]),
    replace: async (content: unknown, tagKeys?: string[]) =>
      (await coordinator.replace!(writeOf(content, tagKeys)))[0],
  });
}

/** Whether `promise` has settled by the time that a round trip of `storage` is over. */
export async function isSettled(promise: Promise<unknown>, storage: RedisFamilyStorage) {
  let hasSettled = false;
  void promise.finally(() => (hasSettled = true));
  await storage.remainingLife(['any']);
  return hasSettled;
}

/** Stops the next sweep of `client` before the answer to its SCAN number `page` is used. */
export function pauseSweep(client: { raw: object }, page = 1) {
  const link = Link.find(client.raw)!;
  const [reached, resumed] = [gate(), gate()];
  const sender = (link.cluster?.nodes ?? link) as { send(...args: unknown[]): Promise<unknown> };
  const send = sender.send.bind(sender);
  const spy = vi.spyOn(sender, 'send').mockImplementation(async (...args) => {
    const reply = await send(...args);
    if (args.includes('scan') && --page === 0) await (reached.open(), resumed.passed);
    return reply;
  });
  onTestFinished(() => spy.mockRestore());
  return { reached: reached.passed, resume: resumed.open, fail: resumed.fail };
}
