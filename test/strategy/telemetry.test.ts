import pino from 'pino';
import { Cache, ExpirationStrategy, MemoryStorage } from 'tiercache';
import { afterEach, expect, it, vi } from 'vitest';
import { quietLogger } from '../support/gates.js';
import { AsyncMapStorage } from '../support/map-storages.js';

afterEach(() => void vi.restoreAllMocks());

it('counts calls in all, by tier and by method', async () => {
  const memory = new MemoryStorage();
  const cache = new ExpirationStrategy([memory, new AsyncMapStorage()]);
  class Users {
    @Cache(cache)
    async find(id: number) {
      if (id < 0) throw new Error('bad id');
      return id;
    }
  }
  const users = new Users();
  await Promise.all([users.find(1), users.find(1)]);
  await users.find(1);
  memory.clear();
  await users.find(1);
  await users.find(-1).catch(() => undefined);
  await cache.getItem('nothing');

  const ofMethod = { hits: 2, misses: 3, deduplicated: 1, loads: 2, loadErrors: 1, hitRate: 0.4 };
  expect(cache.stats()).toMatchObject({
    ...ofMethod,
    misses: 4,
    hitRate: 2 / 6,
    tiers: [
      { name: 'memory', hits: 1, misses: 4, errors: 0 },
      { name: 'AsyncMapStorage', hits: 1, misses: 3, errors: 0 },
    ],
    methods: { 'Users:find': ofMethod },
  });
  cache.resetStats();
  await users.find(1);
  expect(cache.stats()).toMatchObject({ hits: 1, misses: 0, loads: 0, loadTime: { p99: 0 } });
});

it('gives load time percentiles and the time saved', () => {
  let now = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  const cache = new ExpirationStrategy(new MemoryStorage());
  for (let ms = 1; ms <= 100; ms++) cache.getOrSetSync(`${ms}`, () => (now += ms));
  for (const key of ['1', '2']) cache.getItemSync(key);
  const { loadTime, timeSavedMs } = cache.stats();
  for (const [name, ms] of Object.entries({ p50: 50, p95: 95, p99: 99 })) {
    expect(Math.abs(loadTime[name] / ms - 1)).toBeLessThan(0.023);
  }
  expect(timeSavedMs).toBe(101);
});

it('emits events without values, and survives listeners that throw', async () => {
  const logger = quietLogger();
  const cache = new ExpirationStrategy(new MemoryStorage({ max: 1 }), { logger });
  const events: unknown[] = [];
  const stops = (['hit', 'miss', 'load', 'set', 'delete', 'evict'] as const).flatMap((name) => [
    cache.on(name, () => JSON.parse('')),
    cache.on(name, () => Promise.reject(new Error('async'))),
    cache.on(name, (event) => events.push([name, event])),
  ]);
  await cache.getOrSet('a', () => 'secret');
  await cache.getItem('a');
  await cache.setItem('b', 'secret');
  await cache.deleteItem('b');
  await cache.invalidateTags(['t']);
  await cache.clear();
  stops.forEach((stop) => stop());
  await cache.getItem('a');
  expect(events).toEqual([
    ['miss', { key: 'a' }],
    ['load', { keys: ['a'], durationMs: expect.any(Number) }],
    ['set', { key: 'a' }],
    ['hit', { key: 'a', tier: 'memory', isStale: false }],
    ['evict', { key: 'a', tier: 'memory', reason: 'capacity' }],
    ['set', { key: 'b' }],
    ['delete', { key: 'b' }],
    ['delete', { tags: ['t'] }],
    ['delete', { prefix: '' }],
  ]);
  expect(logger.lines[0]).toContain('a "miss" listener threw');
  expect(() => cache.on('hits' as never, () => 0)).toThrow(/event must be one of hit, miss/);
});

it('is degraded while one tier of two is down, and logs through pino', async () => {
  const [lines, remote] = [[] as string[], new AsyncMapStorage()];
  const logger = pino({}, { write: (line) => void lines.push(line) });
  const cache = new ExpirationStrategy([new MemoryStorage(), remote], { logger });
  expect(cache.health().status).toBe('healthy');
  remote.mode = 'failing';
  for (const key of 'abc') await cache.getItem(key);
  expect(cache.health()).toEqual({
    status: 'degraded',
    tiers: [
      { name: 'memory', state: 'healthy' },
      { name: 'AsyncMapStorage', state: 'down', reason: 'connection refused' },
    ],
  });
  expect(lines.map((line) => JSON.parse(line))).toMatchObject([
    { level: 40, msg: expect.stringContaining('connection refused') },
  ]);
  await cache.close();
  expect(cache.health().status).toBe('down');
});
