import { CacheTimeoutError, ExpirationStrategy, MemoryStorage } from 'tiercache';
import { describe, expect, it, vi } from 'vitest';
import { advance, useFakeTime } from '../support/fake-time.js';
import { gatedLoader, quietLogger, settle } from '../support/gates.js';
import { AsyncMapStorage } from '../support/map-storages.js';

useFakeTime();

const failing = () => vi.fn(() => Promise.reject(new Error('db down')));

/** A cache whose key `k` was loaded as 'old' with a ttl of 10 s, `age` seconds ago. */
async function aged(age: number, options, tiers: unknown = new MemoryStorage()) {
  const logger = quietLogger();
  const cache = new ExpirationStrategy(tiers, { ttl: 10, logger, ...options });
  await cache.getOrSet('k', () => 'old');
  await advance(age * 1000);
  return { cache, logger };
}

describe('staleWhileRevalidate', () => {
  const swr = { staleWhileRevalidate: 20 };

  it.each([MemoryStorage, AsyncMapStorage])(
    'answers a thousand readers at once, and starts one refresh',
    async (Storage) => {
      const { cache } = await aged(11, swr, new Storage());
      const loader = gatedLoader();
      const load = vi.fn(loader.load);
      const values = await Promise.all(
        Array.from({ length: 1000 }, () => cache.getOrSet('k', load)),
      );
      expect(new Set(values)).toEqual(new Set(['old']));
      expect(await cache.getItem('k')).toBeUndefined();
      expect(cache.stats()).toMatchObject({ hits: 1000, staleHits: 1000, deduplicated: 999 });
      loader.finish('new');
      await settle();
      expect(await cache.getOrSet('k', load)).toBe('new');
      expect(load.mock.calls).toEqual([[expect.objectContaining({ stale: 'old' })]]);
    },
  );

  it('takes a fresher entry from a later tier in place of a load', async () => {
    const remote = new AsyncMapStorage();
    const { cache } = await aged(11, swr, [new MemoryStorage(), remote]);
    remote.map.set('k', { content: 'fresher', meta: { createdAt: Date.now(), ttl: 5000 } });
    const load = vi.fn();
    expect(await cache.getOrSet('k', load)).toBe('old');
    await settle();
    expect(await cache.getOrSet('k', load)).toBe('fresher');
    expect(load).not.toHaveBeenCalled();
  });

  it('reports a failed refresh and keeps the old value', async () => {
    const { cache, logger } = await aged(11, swr);
    expect(await cache.getOrSet('k', failing())).toBe('old');
    await settle();
    expect(await cache.getOrSet('k', failing())).toBe('old');
    expect(logger.lines).toEqual([expect.stringMatching(/old value was kept: db down/)]);
  });

  it('makes callers wait once the window has passed, even during the refresh', async () => {
    const { cache } = await aged(29, swr);
    const loader = gatedLoader();
    expect(await cache.getOrSet('k', loader.load)).toBe('old');
    await advance(1000);
    const late = cache.getOrSet('k', () => 'second load');
    loader.finish('new');
    expect(await late).toBe('new');
  });

  it('gives no old value to a caller that did not ask for one', async () => {
    const { cache } = await aged(11, swr);
    await cache.getOrSet('k', gatedLoader().load);
    expect(await cache.getOrSet('k', () => 'new', { staleWhileRevalidate: 0 })).toBe('new');
  });
});

it('refreshAhead starts one load shortly before expiry', async () => {
  const { cache } = await aged(6, { refreshAhead: 3 });
  const loader = gatedLoader();
  const load = vi.fn(loader.load);
  await cache.getOrSet('k', load);
  expect(load).not.toHaveBeenCalled();
  await advance(2000);
  expect([await cache.getOrSet('k', load), await cache.getOrSet('k', load)]).toEqual([
    'old',
    'old',
  ]);
  loader.finish('new');
  await advance(5000);
  expect(await cache.getOrSet('k', load)).toBe('new');
  expect(load).toHaveBeenCalledTimes(1);
  expect(cache.stats().staleHits).toBe(0);
});

describe('staleIfError', () => {
  it('prefers a new value, falls back to the old, and only within its window', async () => {
    const { cache } = await aged(11, { staleIfError: 20 });
    expect(await cache.getOrSet('k', failing())).toBe('old');
    expect(cache.getOrSetSync('k', () => JSON.parse(''))).toBe('old');
    await advance(1000);
    expect(await cache.getOrSet('k', () => 'new')).toBe('new');
    await advance(30_000);
    await expect(cache.getOrSet('k', failing())).rejects.toThrow('db down');
  });

  it('backs off', async () => {
    const { cache } = await aged(11, { staleIfError: 600 });
    const load = failing();
    for (let tenth = 0; tenth < 100; tenth++) {
      expect(await cache.getOrSet('k', load)).toBe('old');
      await advance(100);
    }
    expect(load).toHaveBeenCalledTimes(6);
  });
});

it('softTimeout answers with the old value, and the load is still stored', async () => {
  const { cache } = await aged(11, { staleIfError: 60, softTimeout: '100ms' });
  const [slow, cold] = [gatedLoader(), gatedLoader()];
  const answered = vi.fn();
  void cache.getOrSet('k', slow.load).then(answered);
  void cache.getOrSet('cold', cold.load).then(answered);
  await advance(99);
  expect(answered).not.toHaveBeenCalled();
  await advance(1);
  expect(answered.mock.calls).toEqual([['old']]);
  slow.finish('new');
  await settle();
  expect(await cache.getItem('k')).toBe('new');
});

it('timeout aborts the signal, drops the late result, and frees the key and the slot', async () => {
  const cache = new ExpirationStrategy(new MemoryStorage(), { timeout: 2, concurrency: 1 });
  const hung = gatedLoader();
  let signal!: AbortSignal;
  const first = cache.getOrSet('k', (context) => ((signal = context.signal), hung.load()));
  const failed = expect(first).rejects.toBeInstanceOf(CacheTimeoutError);
  const queued = cache.getOrSet('other', () => 'ran');
  await advance(2000);
  await failed;
  expect([signal.aborted, await queued]).toEqual([true, 'ran']);
  hung.finish('late');
  await settle();
  expect(await cache.getOrSet('k', () => 'new')).toBe('new');
});

describe('errors', () => {
  it('reach every caller who shares the load, and are not cached', async () => {
    const [cache, load] = [new ExpirationStrategy(new MemoryStorage()), failing()];
    const results = await Promise.allSettled([1, 2].map(() => cache.getOrSet('k', load)));
    expect(results.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
    expect(load).toHaveBeenCalledTimes(1);
    expect(await cache.getOrSet('k', () => 1)).toBe(1);
  });

  it.each([
    ['time', () => advance(5000)],
    ['a delete', (cache) => cache.deleteItem('k')],
    ['a tag', (cache) => cache.invalidateTags(['t'])],
  ])('are remembered under errorTtl, until %s ends that', async (_, end) => {
    const cache = new ExpirationStrategy(new MemoryStorage(), { errorTtl: 5, tags: ['t'] });
    await expect(cache.getOrSet('k', failing())).rejects.toThrow('db down');
    await expect(cache.getOrSet('k', () => 1)).rejects.toThrow('db down');
    await end(cache);
    expect(await cache.getOrSet('k', () => 1)).toBe(1);
  });
});

describe('sliding', () => {
  it('keeps an entry while it is read', async () => {
    const { cache } = await aged(9, { sliding: true });
    for (let n = 0; n < 5; n++) {
      expect(cache.getItemSync('k')).toBe('old');
      await advance(9999);
    }
    await advance(1);
    expect(await cache.getItem('k')).toBeUndefined();
  });

  it('renews a remote tier, but not on every hit', async () => {
    const remote = new AsyncMapStorage();
    const { cache } = await aged(0, { sliding: true }, [new MemoryStorage(), remote]);
    for (let tenth = 0; tenth < 300; tenth++) {
      await cache.getOrSet('k', () => 'new');
      await advance(100);
    }
    expect(await new ExpirationStrategy(remote.inner).getItem('k')).toBe('old');
    expect(remote.count('set')).toBeLessThanOrEqual(30);
  });

  it('does not bring back what is deleted during a renewal', async () => {
    const remote = new AsyncMapStorage();
    const { cache } = await aged(5, { sliding: true }, [new MemoryStorage(), remote]);
    const renewal = remote.hold('get');
    await cache.getItem('k');
    await cache.deleteItem('k');
    renewal.release();
    await settle();
    expect(remote.map.size).toBe(0);
  });
});

it('deferWrite answers before the remote write, which close() finishes', async () => {
  const [memory, remote] = [new MemoryStorage(), new AsyncMapStorage()];
  const cache = new ExpirationStrategy([memory, remote], { deferWrite: true });
  const write = remote.hold('set');
  expect(await cache.getOrSet('k', () => 1)).toBe(1);
  expect([memory.size, remote.map.size]).toEqual([1, 0]);
  const sizeAtClose = cache.close().then(() => remote.map.size);
  await settle();
  write.release();
  expect(await sizeAtClose).toBe(1);
});

it('deferWrite lets a set return early too, and reports its failure', async () => {
  const [remote, logger] = [new AsyncMapStorage(), quietLogger()];
  const cache = new ExpirationStrategy(remote, { deferWrite: true, logger });
  remote.mode = 'frozen';
  await cache.setItem('k', 1);
  expect(await cache.getItem('k')).toBe(1);
  const deleted = expect(cache.deleteItem('other')).rejects.toThrow(/storageTimeout/);
  await advance(1000);
  await deleted;
  expect(logger.lines).toEqual([expect.stringContaining('write failed')]);
});

it('sliding and clone, given to a set, hold for a plain getItem', async () => {
  const cache = new ExpirationStrategy(new MemoryStorage());
  await cache.setItem('k', [1], { ttl: 10, sliding: true, clone: true });
  for (let n = 0; n < 3; n++) {
    await advance(9000);
    expect((await cache.getItem<number[]>('k'))?.splice(0)).toEqual([1]);
  }
});

it('softTimeout holds for a caller who joins a background refresh after expiry', async () => {
  const { cache } = await aged(9, { refreshAhead: 3, staleIfError: 60, softTimeout: '20ms' });
  await cache.getOrSet('k', gatedLoader().load);
  await advance(2000);
  const late = cache.getOrSet('k', () => 'second load');
  await advance(20);
  expect(await late).toBe('old');
});

it('stops serving an old value once a refresh finds nothing', async () => {
  const { cache } = await aged(11, { staleWhileRevalidate: 60 });
  expect(await cache.getOrSet('k', () => undefined)).toBe('old');
  expect(await cache.getOrSet('k', () => undefined)).toBeUndefined();
});

it('does not let a renewal write the old value over a refreshed one', async () => {
  const storage = new AsyncMapStorage();
  const { cache } = await aged(8, { refreshAhead: 5 }, storage);
  const read = storage.hold('get');
  const renewing = cache.touchItem('k');
  await read.reached;
  await cache.getOrSet('k', () => 'new');
  await settle();
  read.release();
  await renewing;
  expect(await cache.getItem('k')).toBe('new');
});
