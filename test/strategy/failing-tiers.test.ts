import { CacheRefusalError, ExpirationStrategy, MemoryStorage } from 'tiercache';
import { describe, expect, it, vi } from 'vitest';
import { advance, useFakeTime } from '../support/fake-time.js';
import { quietLogger, settle } from '../support/gates.js';
import { AsyncMapStorage, SyncMapStorage } from '../support/map-storages.js';

useFakeTime();

function setUp() {
  const [storage, logger] = [new AsyncMapStorage(), quietLogger()];
  return { storage, logger, cache: new ExpirationStrategy(storage, { logger }) };
}

/** How long `call` takes by the fake clock. */
async function timeOf(call: Promise<unknown>) {
  const start = Date.now();
  let took: number | undefined;
  void call.then(() => (took = Date.now() - start));
  await settle();
  while (took === undefined) await advance(100);
  return took;
}

describe('a frozen tier', () => {
  it('costs a call one storageTimeout, then nothing, and comes back by itself', async () => {
    const { storage, cache } = setUp();
    const states: string[] = [];
    cache.on('breaker', ({ state }) => states.push(state));
    storage.mode = 'frozen';
    const times = [];
    for (const n of [1, 2, 3, 4, 5]) times.push(await timeOf(cache.getOrSet(`${n}`, () => n)));
    expect(times).toEqual([1000, 1000, 1000, 0, 0]);
    expect(cache.health()).toEqual({
      status: 'down',
      tiers: [{ name: 'AsyncMapStorage', state: 'down', reason: expect.stringMatching(/1000 ms/) }],
    });
    storage.mode = 'up';
    await advance(1000);
    await cache.getOrSet('1', () => 1);
    expect(await cache.getItem('1')).toBe(1);
    expect([states, cache.health().status]).toEqual([['open', 'closed'], 'healthy']);
  });

  it('is probed less and less while nothing answers', async () => {
    const { storage, cache, logger } = setUp();
    storage.mode = 'frozen';
    for (let second = 0; second < 600; second++) {
      void cache.getOrSet(`${second}`, () => 1);
      await advance(1000);
    }
    expect(storage.calls.length).toBeLessThan(50);
    expect(logger.lines).toHaveLength(1);
  });

  it('is left alone when only its writes hang', async () => {
    const { storage, cache } = setUp();
    vi.spyOn(storage, 'setItem').mockReturnValue(new Promise(() => undefined));
    const times = [];
    for (const n of [1, 2, 3, 4]) times.push(await timeOf(cache.getOrSet(`${n}`, () => n)));
    await advance(5000);
    times.push(await timeOf(cache.getOrSet('5', () => 5)));
    expect(times).toEqual([1000, 1000, 1000, 0, 0]);
  });

  it('caches a key again although a write to it never ends', async () => {
    const { storage, cache } = setUp();
    storage.mode = 'frozen';
    const failed = expect(cache.setItem('k', 'old')).rejects.toThrow(/storageTimeout/);
    await advance(1000);
    await failed;
    storage.mode = 'up';
    await advance(2000);
    await cache.getOrSet('k', () => 'new');
    expect(await cache.getItem('k')).toBe('new');
  });

  it('stays left alone while it answers, but too late', async () => {
    const { storage, cache } = setUp();
    vi.spyOn(storage, 'getItem').mockImplementation(
      () => new Promise((done) => setTimeout(done, 1500)),
    );
    for (const key of 'abc') await timeOf(cache.getItem(key));
    await advance(20_000);
    expect(cache.health().status).toBe('down');
  });

  it('comes back as quickly after its twentieth outage, and after another user of it closed', async () => {
    const { storage, cache } = setUp();
    await new ExpirationStrategy(storage).close();
    for (let outage = 0; outage < 20; outage++) {
      storage.mode = 'frozen';
      await timeOf(Promise.all([...'abc'].map((key) => cache.getItem(key))));
      await advance(1500);
      storage.mode = 'up';
      await advance(1000);
      expect(cache.health().status).toBe('healthy');
    }
  });

  it('has one storageTimeout for each 10,000 keys of a batch', async () => {
    const { storage, cache } = setUp();
    storage.mode = 'frozen';
    const keys = Array.from({ length: 25_000 }, (_, n) => `${n}`);
    expect(await timeOf(cache.getItems(keys))).toBe(3000);
  });

  it('does not hold up close()', async () => {
    const { storage, cache } = setUp();
    const close = vi.fn(() => new Promise(() => undefined));
    Object.assign(storage, { close });
    expect(await timeOf(cache.close())).toBe(1000);
    expect(await timeOf(cache.close())).toBe(0);
    expect(close).toHaveBeenCalledTimes(1);
  });
});

it('keeps the hits of a tier that turns writes down', async () => {
  const { storage, cache } = setUp();
  await cache.setItem('k', 1);
  vi.spyOn(storage, 'setItem').mockRejectedValue(new Error('OOM'));
  await Promise.all([1, 2, 3, 4, 5].map((n) => cache.getOrSet(`${n}`, () => n)));
  expect(await cache.getItem('k')).toBe(1);
  expect(cache.health().tiers[0]).toMatchObject({ state: 'degraded', reason: 'OOM' });
});

describe('an invalidation that does not reach a tier', () => {
  it.each([
    ['delete', (cache) => cache.deleteItem('k')],
    ['set', (cache) => cache.setItem('k', 'new')],
    ['clear', (cache) => cache.clear()],
    ['tag', (cache) => cache.invalidateTags(['t'])],
  ])('rejects a %s, and replays it before the tier is believed', async (_, invalidate) => {
    const { storage, cache } = setUp();
    await cache.setItem('k', 'old', { tags: ['t'] });
    storage.mode = 'failing';
    await expect(invalidate(cache)).rejects.toThrow(/"AsyncMapStorage": connection refused/);
    storage.mode = 'up';
    expect(await cache.getItem('k')).toBeUndefined();
    await advance(1000);
    expect(cache.health().status).toBe('healthy');
    const restarted = new ExpirationStrategy(storage.inner);
    expect(await restarted.getItem('k')).toBeUndefined();
  });

  it('still changes the other tiers', async () => {
    const [memory, remote] = [new MemoryStorage(), new AsyncMapStorage()];
    const cache = new ExpirationStrategy([memory, remote]);
    await cache.setItem('k', 'old');
    remote.mode = 'failing';
    await expect(cache.deleteItem('k')).rejects.toMatchObject({ tier: 'AsyncMapStorage' });
    expect(memory.size).toBe(0);
  });

  it('does not wipe a set that is made once the tier is back', async () => {
    const { storage, cache } = setUp();
    storage.mode = 'failing';
    await expect(cache.clear()).rejects.toThrow();
    storage.mode = 'up';
    await cache.setItem('k', 'new');
    await advance(2000);
    expect(await cache.getItem('k')).toBe('new');
  });

  it.each([true, false])('is safe when the queue overflows (can clear: %s)', async (canClear) => {
    const { storage, cache } = setUp();
    if (!canClear) vi.spyOn(storage, 'clear').mockRejectedValue(new CacheRefusalError('shared'));
    await cache.setItem('0', 'old');
    storage.mode = 'failing';
    for (let n = 0; n < 12_000; n++) await cache.deleteItem(`${n}`).catch(() => undefined);
    storage.mode = 'up';
    storage.calls.length = 0;
    await advance(2000);
    expect(storage.count('delete')).toBeLessThan(2001);
    expect(await cache.getItem('0')).toBeUndefined();
    await cache.setItem('0', 'new');
    expect(await cache.getItem('0')).toBe('new');
  });

  it('holds for a synchronous tier', () => {
    const storage = new SyncMapStorage();
    const cache = new ExpirationStrategy(storage);
    cache.setItemSync('k', 'old');
    const broken = vi.spyOn(storage, 'setItem').mockImplementation(() => JSON.parse(''));
    expect(() => cache.deleteItemSync('k')).toThrow(/SyncMapStorage/);
    expect(cache.getItemSync('k')).toBeUndefined();
    broken.mockRestore();
    expect(cache.getItemSync('k')).toBeUndefined();
    expect(storage.map.size).toBe(0);
  });
});

describe('reports', () => {
  it('go to listeners, or else to the log, and hold no password', async () => {
    const { storage, cache, logger } = setUp();
    const cause = new Error('cannot reach redis://app:hunter2@db:6379');
    vi.spyOn(storage, 'getItem').mockRejectedValue(cause);
    const errors: Error[] = [];
    const stop = cache.on('error', (error) => errors.push(error));
    await cache.getItem('k');
    expect(errors).toMatchObject([{ operation: 'read', tier: 'AsyncMapStorage', cause }]);
    expect(logger.lines).toEqual([]);
    stop();
    await cache.getItem('k');
    expect(logger.lines).toEqual([
      'tiercache: read failed on tier "AsyncMapStorage": cannot reach redis://***@db:6379',
    ]);
  });

  it('are few, however many different failures there are', async () => {
    const [storage, logger] = [new SyncMapStorage(), quietLogger()];
    vi.spyOn(storage, 'getItem').mockImplementation((key) => {
      throw new Error(key);
    });
    const cache = new ExpirationStrategy(storage, { logger });
    for (let n = 0; n < 1000; n++) await cache.getItem(`${n}`);
    await advance(60_000);
    await cache.getItem('later');
    expect(logger.lines).toHaveLength(11);
    expect(logger.lines.at(-1)).toContain('990 earlier reports');
  });
});
