import { ExpirationStrategy, MemoryStorage, readOnly } from 'tiercache';
import { describe, expect, it, vi } from 'vitest';
import { advance, useFakeTime } from '../support/fake-time.js';
import { quietLogger, settle, sorted } from '../support/gates.js';
import { AsyncMapStorage, ListingMapStorage, SyncMapStorage } from '../support/map-storages.js';

useFakeTime();

function batchOnly() {
  const inner = new MemoryStorage();
  return {
    getItems: async (keys: string[]) => ({ ...inner.getItems(keys) }),
    setItems: async (items, options) => inner.setItems(items, options),
    clear: async () => inner.clear(),
  };
}

describe.each([
  ['memory', () => new MemoryStorage()],
  ['a synchronous storage', () => new SyncMapStorage()],
  ['an asynchronous storage', () => new AsyncMapStorage()],
  ['a batch-only storage', batchOnly],
  ['two tiers', () => [new MemoryStorage(), new AsyncMapStorage()]],
  ['a nested strategy', () => new ExpirationStrategy(new AsyncMapStorage())],
])('over %s', (_, tiers) => {
  it('keeps falsy values, and takes undefined for a delete', async () => {
    const cache = new ExpirationStrategy(tiers());
    for (const value of [null, 0, '', false]) {
      await cache.setItem('k', value);
      expect(await cache.getItem('k')).toBe(value);
    }
    await cache.setItem('k', undefined);
    expect(await cache.hasItem('k')).toBe(false);
  });

  it('reads, writes and deletes batches with any key', async () => {
    const cache = new ExpirationStrategy(tiers());
    const keys = ['', '__proto__', '~tag:x', '~~', 'a b\n'];
    await cache.setItems(keys.map((key) => ({ key, content: `of ${key}` })));
    await cache.deleteItems(['~~']);
    expect(Object.entries(await cache.getItems([...keys, 'constructor', '']))).toEqual([
      ...keys.map((key) => [key, key === '~~' ? undefined : `of ${key}`]),
      ['constructor', undefined],
    ]);
    await cache.clear();
    expect(await cache.getItem('')).toBeUndefined();
  });

  it('expires after 60 seconds unless told otherwise', async () => {
    const cache = new ExpirationStrategy(tiers());
    await cache.setItem('default', 1, { ttl: undefined });
    await cache.setItem('forever', 1, { ttl: 1, isCachedForever: true });
    await cache.setItem('infinite', 1, { ttl: Infinity });
    await advance(59_999);
    expect(await cache.getItem('default')).toBe(1);
    await advance(1);
    const all = await cache.getItems(['default', 'forever', 'infinite']);
    expect(all).toEqual({ default: undefined, forever: 1, infinite: 1 });
  });

  it('removes the old value when the new one is not to be stored', async () => {
    const cache = new ExpirationStrategy(tiers());
    for (const options of [{ ttl: 0 }, { ttl: -1 }, { cacheIf: () => false }]) {
      await cache.setItem('k', 'old');
      await cache.setItem('k', 'new', options);
      expect(await cache.getItem('k')).toBeUndefined();
    }
  });

  it('renews and describes an entry', async () => {
    const cache = new ExpirationStrategy(tiers());
    await cache.setItem('k', 1, { ttl: 10, tags: ['t'] });
    await advance(4000);
    expect(await cache.inspect('k')).toMatchObject({ ageMs: 4000, remainingMs: 6000, tags: ['t'] });
    expect(await cache.touchItem('k')).toBe(true);
    expect(await cache.inspect('k')).toMatchObject({ remainingMs: 10_000 });
    await cache.touchItem('k', '1h');
    await advance(3_599_000);
    expect(await cache.getItem('k')).toBe(1);
    expect(await cache.touchItem('k', 0)).toBe(true);
    expect(await cache.touchItem('k')).toBe(false);
  });

  it('keeps the last of many writes made at once', async () => {
    const cache = new ExpirationStrategy(tiers());
    const writes = Array.from({ length: 500 }, (_, n) => cache.setItem('k', n));
    expect(await cache.getItem('k')).toBe(499);
    await Promise.all(writes);
    expect(await cache.getItem('k')).toBe(499);
  });
});

describe('what a storage is given', () => {
  it('is an entry, whole seconds that cover the stale window, and unknown options', async () => {
    const storage = new SyncMapStorage();
    const cache = new ExpirationStrategy(storage, { region: 'eu' });
    await cache.setItem('plain', 1, { ttl: 0.25, priority: 2 });
    await cache.getOrSet('stale', () => 1, { ttl: 1.5, staleIfError: 10 });
    await cache.setItem('forever', 1, { isCachedForever: true });
    expect(storage.map.get('plain')).toEqual({
      content: 1,
      meta: { createdAt: Date.now(), ttl: 250 },
    });
    expect(storage.map.get('forever')).toEqual({ content: 1, meta: false });
    expect(Object.fromEntries(storage.options)).toEqual({
      plain: { ttl: 1, region: 'eu', priority: 2 },
      stale: { ttl: 12, region: 'eu' },
      forever: { isCachedForever: true, region: 'eu' },
    });
  });

  it('is reported, and a miss, when it comes back as something else', async () => {
    const [storage, logger] = [new MemoryStorage(), quietLogger()];
    const cache = new ExpirationStrategy(storage, { logger });
    for (const junk of ['secret', 5, { meta: null, content: 1 }, { meta: {}, content: 1 }, null]) {
      storage.setItem('k', junk);
      expect(await cache.getItem('k')).toBeUndefined();
    }
    expect(logger.lines).toEqual([expect.stringMatching(/tier "memory".*not a cache entry/)]);
  });
});

describe('several tiers', () => {
  it('copies a hit forward for the life that it has left', async () => {
    const [front, back] = [new MemoryStorage(), new AsyncMapStorage()];
    await new ExpirationStrategy(back).setItem('k', 1, { ttl: 10 });
    await advance(7000);
    const cache = new ExpirationStrategy([front, back], { ttl: 3600 });
    expect(await cache.getItem('k')).toBe(1);
    expect(await cache.inspect('k')).toMatchObject({ tier: 'memory', remainingMs: 3000 });
  });

  it("does not let a writer's fast clock lengthen a copy", async () => {
    const [front, back] = [new MemoryStorage(), new AsyncMapStorage()];
    back.map.set('k', { content: 1, meta: { createdAt: Date.now() + 3_600_000, ttl: 5000 } });
    const cache = new ExpirationStrategy([front, back]);
    await cache.getItem('k');
    expect(await cache.inspect('k')).toMatchObject({ tier: 'memory', remainingMs: 5000 });
  });

  it("gives a nested strategy's tier that strategy's lifetime", async () => {
    const near = new ExpirationStrategy(new MemoryStorage(), { ttl: 5 });
    const far = new ExpirationStrategy(new AsyncMapStorage(), { ttl: 500 }).namespace('far');
    const cache = new ExpirationStrategy([near, far]);
    await cache.getOrSet('k', () => 1);
    await advance(6000);
    expect(await near.getItem('k')).toBeUndefined();
    expect(await cache.getItem('k')).toBe(1);
    expect((await near.inspect('k'))?.remainingMs).toBe(5000);
    await far.clear();
    expect(await cache.getItem('k')).toBeUndefined();
  });

  it('never writes a read-only tier, which may hold entries or plain values', async () => {
    const old = new SyncMapStorage();
    await new ExpirationStrategy(old).setItem('entry', 1);
    const seeds = { getItem: (key: string) => (key === 'plain' ? 2 : undefined) };
    const cache = new ExpirationStrategy([new MemoryStorage(), readOnly(old), readOnly(seeds)]);
    expect(await cache.getItems(['entry', 'plain'])).toEqual({ entry: 1, plain: 2 });
    await cache.setItem('new', 3);
    await cache.clear();
    expect([...old.map.keys()]).toEqual(['entry']);
  });

  it('only dedupes over an empty list', async () => {
    const [cache, load] = [new ExpirationStrategy([]), vi.fn(async () => 1)];
    await Promise.all([cache.getOrSet('k', load), cache.getOrSet('k', load)]);
    await cache.getOrSet('k', load);
    expect(load).toHaveBeenCalledTimes(2);
  });

  it('lists each fresh key once, and deletes by a literal prefix', async () => {
    const [front, back] = [new MemoryStorage(), new ListingMapStorage()];
    const cache = new ExpirationStrategy([front, back]);
    const keys = ['a*1', 'a*2', 'ab', '~x'];
    await cache.setItems(
      keys.map((key) => ({ key, content: 1 })),
      { tags: ['t'] },
    );
    await cache.setItem('a*brief', 1, { ttl: 0.1 });
    await cache.namespace('n').setItem('a*3', 1);
    front.delete('a*2');
    await advance(100);
    expect(await sorted(cache.keys())).toEqual(keys);
    expect(await sorted(cache.keys('~'))).toEqual(['~x']);
    await cache.deleteByPrefix('a*');
    await cache.deleteByPrefix('~');
    expect(await sorted(cache.keys())).toEqual(['ab']);
    expect(await sorted(cache.namespace('n').keys())).toEqual(['a*3']);
  });

  it('names a tier that cannot list, and points to tags', async () => {
    const cache = new ExpirationStrategy([new MemoryStorage(), new AsyncMapStorage()]);
    await expect(cache.deleteByPrefix('a')).rejects.toThrow(/"AsyncMapStorage".*invalidateTags/);
    await expect(sorted(cache.keys())).rejects.toThrow(/"AsyncMapStorage" cannot list/);
  });
});

describe('expiry on a storage that has none', () => {
  it.each([SyncMapStorage, AsyncMapStorage])('is lazy by default', async (Storage) => {
    const storage = new Storage();
    const cache = new ExpirationStrategy(storage);
    await cache.setItem('k', 1, { ttl: 1 });
    await advance(1000);
    expect(storage.map.size).toBe(1);
    await cache.getItem('k');
    await settle();
    expect(storage.map.size).toBe(0);
  });

  it('is eager on request, for 40 days too', async () => {
    const storage = new AsyncMapStorage();
    const cache = new ExpirationStrategy(storage, { isLazy: false });
    await cache.setItem('k', 1, { ttl: '40 days' });
    await advance(40 * 86_400_000 - 1);
    expect(await cache.getItem('k')).toBe(1);
    await advance(1);
    expect(storage.map.size).toBe(0);
  });

  it('never removes a newer value', async () => {
    const storage = new AsyncMapStorage();
    const cache = new ExpirationStrategy(storage);
    await cache.setItems(
      ['mine', 'theirs'].map((key) => ({ key, content: 1 })),
      { ttl: 1, isLazy: false },
    );
    storage.map.set('theirs', { content: 2, meta: false });
    const read = storage.hold('get');
    await advance(1000);
    await read.reached;
    await cache.setItem('mine', 2);
    read.release();
    await settle();
    expect(await cache.getItems(['mine', 'theirs'])).toEqual({ mine: 2, theirs: 2 });
  });
});

describe('the synchronous methods', () => {
  it('work over synchronous tiers', () => {
    const cache = new ExpirationStrategy([new MemoryStorage(), new SyncMapStorage()]);
    expect(cache.getOrSetSync('k', () => 1)).toBe(1);
    expect(cache.getOrSetSync('k', () => 2)).toBe(1);
    cache.setItemSync('k', 3, { tags: ['t'] });
    expect(cache.getItemSync('k')).toBe(3);
    cache.deleteItemSync('k');
    expect(cache.getItemSync('k')).toBeUndefined();
  });

  it('throw over any other, before anything is written', () => {
    const setItem = vi.fn(() => Promise.resolve());
    const promising = () => ({ getItem: () => Promise.resolve(), setItem, clear: setItem });
    for (const call of [
      (cache) => cache.getItemSync('k'),
      (cache) => cache.getOrSetSync('k', () => 1),
      (cache) => cache.setItemSync('k', 1),
      (cache) => cache.deleteItemSync('k'),
    ]) {
      expect(() => call(new ExpirationStrategy([new MemoryStorage(), promising()]))).toThrow(
        TypeError,
      );
    }
    expect(setItem).not.toHaveBeenCalled();
  });

  it("refuse a policy that waits, but ignore it among the strategy's defaults", () => {
    const cache = new ExpirationStrategy(new MemoryStorage(), { concurrency: 1, timeout: 1 });
    expect(cache.getOrSetSync('a', () => cache.getOrSetSync('b', () => 1))).toBe(1);
    expect(() => cache.getOrSetSync('a', () => 1, { timeout: 1 })).toThrow(/cannot take timeout/);
    expect(() => cache.getOrSetSync('c', async () => 1)).toThrow(/returned a promise/);
  });
});
