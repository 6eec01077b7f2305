import { ExpirationStrategy, MemoryStorage, readOnly } from 'tiercache';
import { describe, expect, it, vi } from 'vitest';
import { advance, useFakeTime } from '../support/fake-time.js';
import { gatedLoader, settle } from '../support/gates.js';
import { invalidations, tags } from '../support/invalidations.js';
import { AsyncMapStorage, ListingMapStorage, SyncMapStorage } from '../support/map-storages.js';

useFakeTime();

describe.each(['the same', 'another'])('through %s strategy', (which) => {
  describe.each(invalidations)('a %s', (_, invalidate) => {
    function setUp() {
      const [memory, shared] = [new MemoryStorage(), new ListingMapStorage()];
      const cache = new ExpirationStrategy([memory, shared], { tags });
      const other =
        which === 'another' ? new ExpirationStrategy([new MemoryStorage(), shared]) : cache;
      return { memory, shared, cache, other, read: () => cache.getOrSet('key', () => 'new') };
    }

    it('reaches every tier', async () => {
      const { cache, other, read } = setUp();
      await cache.setItem('key', 'old');
      await invalidate(other);
      expect(await read()).toBe('new');
    });

    it('voids a load in flight, which is neither joined nor stored', async () => {
      const { cache, other, read, memory } = setUp();
      const loader = gatedLoader();
      const early = cache.getOrSet('key', loader.load, { tags: () => tags });
      await loader.started;
      await invalidate(other);
      expect(await read()).toBe('new');
      loader.finish('old');
      expect(await early).toBe('old');
      expect(await read()).toBe('new');
      memory.clear();
      expect(await read()).toBe('new');
    });

    it('voids a back-fill in flight', async () => {
      const { cache, other, read, memory, shared } = setUp();
      await cache.setItem('key', 'old');
      memory.clear();
      const slow = shared.hold('get');
      const early = cache.getItem('key');
      await invalidate(other);
      slow.release();
      await early;
      expect(await read()).toBe('new');
    });

    it('wins over a write that timed out and lands late', async () => {
      const { cache, other, read, memory, shared } = setUp();
      cache.on('error', () => undefined);
      await cache.setItem('other', 1);
      const late = shared.hold('set');
      const early = cache.getOrSet('key', () => 'old');
      await late.reached;
      await advance(1000);
      expect(await early).toBe('old');
      await invalidate(other);
      late.release();
      await settle();
      memory.clear();
      // A wrapper is a storage that this process knows nothing about, as another process would not.
      const outsider = new ExpirationStrategy(readOnly({ getItem: (key) => shared.map.get(key) }));
      expect(await outsider.getItem('key')).not.toBe('old');
      expect(await read()).toBe('new');
    });

    it('leaves nothing to serve as stale', async () => {
      const { cache, other } = setUp();
      const options = { ttl: 1, staleIfError: 60 };
      await cache.getOrSet('key', () => 'old', options);
      await advance(2000);
      const loader = gatedLoader();
      const early = cache.getOrSet('key', loader.load, options);
      await loader.started;
      await invalidate(other);
      loader.fail(new Error('down'));
      await expect(early).rejects.toThrow('down');
    });
  });
});

it('does not copy the old value back for a read during a slow remote delete', async () => {
  const [memory, remote] = [new MemoryStorage(), new AsyncMapStorage()];
  const cache = new ExpirationStrategy([memory, remote]);
  await cache.setItem('k', 'old');
  const slow = remote.hold('delete');
  const deleting = cache.deleteItem('k');
  expect(await cache.getItem('k')).toBeUndefined();
  slow.release();
  await deleting;
  expect([memory.size, remote.map.size]).toEqual([0, 0]);
});

it('gives two caches that load one key at once each its own value', async () => {
  const caches = [1, 2].map(() => new ExpirationStrategy(new MemoryStorage()));
  const values = await Promise.all(caches.map((cache, n) => cache.getOrSet('k', async () => n)));
  expect(values).toEqual([0, 1]);
});

it('voids a synchronous load that invalidates its own key', () => {
  const cache = new ExpirationStrategy(new MemoryStorage());
  cache.getOrSetSync('k', () => (cache.setItemSync('k', 'new'), 'old'));
  expect(cache.getItemSync('k')).toBe('new');
});

describe.each([MemoryStorage, SyncMapStorage, AsyncMapStorage])('over %o', (Storage) => {
  it('drops the entries with a tag, and no others', async () => {
    const cache = new ExpirationStrategy(new Storage());
    const tagged = { a: ['x'], b: ['x', 'y'], c: ['y'], d: [] };
    const keys = Object.keys(tagged);
    await Promise.all(keys.map((key) => cache.getOrSet(key, () => 1, { tags: tagged[key] })));
    expect(await cache.getItems(keys)).toEqual({ a: 1, b: 1, c: 1, d: 1 });
    await cache.invalidateTags(['x', 'unused']);
    await cache.setItem('later', 1, { tags: ['x'] });
    expect(await cache.getItems([...keys, 'later'])).toEqual({ c: 1, d: 1, later: 1 });
  });

  it('keeps a tag alive for its longest entry', async () => {
    const cache = new ExpirationStrategy(new Storage(), { tags });
    await cache.setItem('brief', 1, { ttl: 1 });
    await cache.setItem('long', 1, { ttl: 100 });
    await cache.setItem('brief again', 1, { ttl: 1 });
    await advance(99_000);
    expect(await cache.getItem('long')).toBe(1);
  });

  it('clears a namespace with those inside it, and no other', async () => {
    const root = new ExpirationStrategy(new Storage());
    const a = root.namespace('a');
    const views = [a, a.namespace('b'), root, root.namespace('a:b'), root.namespace('ab')];
    await Promise.all(views.map((view, n) => view.setItem('k', n)));
    await root.setItem('~ns:a:k', 'look-alike');
    await root.namespace('a').clear();
    const values = await Promise.all(views.map((view) => view.getItem('k')));
    expect(values).toEqual([undefined, undefined, 2, 3, 4]);
    expect(await root.getItem('~ns:a:k')).toBe('look-alike');
  });

  it("keeps a namespace's tags to itself, and lets outer ones reach in", async () => {
    const root = new ExpirationStrategy(new Storage(), { tags });
    const views = [root, root.namespace('a'), root.namespace('b')];
    const values = () => Promise.all(views.map((view) => view.getItem('k')));
    for (const view of views) await view.setItem('k', 1);
    await views[1].invalidateTags(tags);
    expect(await values()).toEqual([1, undefined, 1]);
    await root.invalidateTags(tags);
    expect(await values()).toEqual([undefined, undefined, undefined]);
  });
});

describe('tags', () => {
  it('cost one write however many entries have them, and nothing for entries without', async () => {
    const storage = new AsyncMapStorage();
    const cache = new ExpirationStrategy(storage);
    await cache.getOrSet('plain', () => 1);
    await cache.getItem('plain');
    expect(storage.calls.splice(0)).toEqual(['get', 'set', 'get']);
    const items = Array.from({ length: 1000 }, (_, n) => ({ key: `${n}`, content: n }));
    await cache.setItems(items, { tags });
    storage.calls.length = 0;
    await cache.invalidateTags(tags);
    expect(storage.calls).toEqual(['delete']);
  });

  it('leave no bookkeeping behind their entries', async () => {
    const storage = new MemoryStorage();
    await new ExpirationStrategy(storage).setItem('k', 1, { ttl: 5, tags });
    await advance(5000);
    expect([...storage.keys()]).toEqual([]);
  });

  it('make a miss, never a revived entry, when their bookkeeping is lost', async () => {
    const storage = new SyncMapStorage();
    const cache = new ExpirationStrategy(storage, { tags });
    await cache.setItem('k', 'old');
    for (const key of storage.map.keys()) if (key !== 'k') storage.map.delete(key);
    expect(await cache.getItem('k')).toBeUndefined();
    await cache.setItem('other', 1);
    expect(await cache.getItem('k')).toBeUndefined();
  });

  it('do not depend on the clock', async () => {
    const cache = new ExpirationStrategy(new SyncMapStorage(), { tags, isCachedForever: true });
    await cache.setItem('k', 'old');
    vi.setSystemTime(Date.now() - 3_600_000);
    await cache.invalidateTags(tags);
    await cache.setItem('new', 1);
    expect(await cache.getItems(['k', 'new'])).toEqual({ new: 1 });
  });

  it('do not void, or stop callers from sharing, a load with other tags', async () => {
    const cache = new ExpirationStrategy(new MemoryStorage(), { tags });
    const loader = gatedLoader();
    const first = cache.getOrSet('k', loader.load);
    await cache.invalidateTags(['unrelated']);
    const second = cache.getOrSet('k', () => 'second load');
    loader.finish('first load');
    expect([await first, await second, await cache.getItem('k')]).toEqual(
      Array(3).fill('first load'),
    );
  });

  it('still void a load after more invalidations than are remembered', async () => {
    const cache = new ExpirationStrategy(new MemoryStorage(), { tags });
    const loader = gatedLoader();
    const early = cache.getOrSet('k', loader.load);
    await cache.invalidateTags([...tags, ...Array.from({ length: 30_000 }, (_, n) => `${n}`)]);
    loader.finish('old');
    await early;
    expect(await cache.getItem('k')).toBeUndefined();
  });
});

it("lets a parent's tag reach the tier in front of a namespace", async () => {
  const root = new ExpirationStrategy(new MemoryStorage());
  const cache = new ExpirationStrategy([new MemoryStorage(), root.namespace('a')], { tags });
  await cache.setItem('k', 'old');
  await root.invalidateTags(tags);
  expect(await cache.getItem('k')).toBeUndefined();
});
