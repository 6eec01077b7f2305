import { ExpirationStrategy, MemoryStorage, readOnly } from 'tiercache';
import { describe, expect, it, vi } from 'vitest';
import { advance, useFakeTime } from '../support/fake-time.js';
import { gate, gatedLoader, settle, sorted } from '../support/gates.js';
import { invalidations, tags } from '../support/invalidations.js';
import { cacheOver, layouts, listingLayouts } from '../support/layouts.js';
import { AsyncMapStorage, ListingMapStorage } from '../support/map-storages.js';

useFakeTime();

const dependencies = true;
const ways = [
  ...invalidations,
  ['expiry', (cache) => cache.expireItem('key')],
  ['forced load', (cache) => cache.getOrSet('key', () => 'new', { force: true })],
  ['set of undefined', (cache) => cache.setItems([{ key: 'key', content: undefined }])],
  ['touch to zero', (cache) => cache.touchItem('key', 0)],
];

/** A page that is built from the entry 'key', which holds a row. */
function siteOn(cache, { inner = {}, outer = {}, rows = cache } = {}) {
  const site = {
    value: 'old',
    builds: 0,
    row: () => rows.getOrSet('key', async () => site.value, { tags, ...inner }),
    page: () =>
      cache.getOrSet('page', async () => (site.builds++, `<${await site.row()}>`), {
        dependencies,
        ...outer,
      }),
  };
  return site;
}

describe.each(listingLayouts)('over %s', (_, newCache) => {
  describe.each(ways)('a %s', (_, invalidate) => {
    it.each(['a miss', 'a hit', 'a joined load'])('reaches what was built on %s', async (how) => {
      const cache = newCache();
      const site = siteOn(cache);
      if (how === 'a hit') await site.row();
      await Promise.all([how === 'a joined load' && site.row(), site.page()]);
      expect([await site.page(), site.builds]).toEqual(['<old>', 1]);
      site.value = 'new';
      await invalidate(cache);
      expect([await site.page(), await site.page(), site.builds]).toEqual(['<new>', '<new>', 2]);
      expect(cache.lines).toEqual([]);
    });

    it('voids a load that has used the entry, and nobody joins it', async () => {
      const cache = newCache();
      const [site, used, end] = [siteOn(cache), gate(), gate()];
      const build = async () => {
        const row = await site.row();
        used.open();
        await end.passed;
        return `<${row}>`;
      };
      const early = cache.getOrSet('page', build, { dependencies });
      await used.passed;
      site.value = 'new';
      await invalidate(cache);
      const late = site.page();
      await settle();
      end.open();
      expect([await early, await late, await site.page()]).toEqual(['<old>', '<new>', '<new>']);
    });

    it('voids a load that waits for the entry', async () => {
      const cache = newCache();
      const [site, slow] = [siteOn(cache), gatedLoader()];
      void cache.getOrSet('key', slow.load, { tags });
      const early = site.page();
      await settle();
      site.value = 'new';
      await invalidate(cache);
      const late = site.page();
      await settle();
      slow.finish('old');
      await early;
      expect([await late, await site.page()]).toEqual(['<new>', '<new>']);
    });
  });
});

describe.each(layouts)('over %s', (_, newCache) => {
  it('keeps an entry while other keys and tags are invalidated', async () => {
    const cache = newCache();
    const site = siteOn(cache);
    await site.page();
    await cache.deleteItems(['ke', 'key2']);
    await cache.setItem('other', 1);
    await cache.invalidateTags(['other']);
    await cache.namespace('other').clear();
    expect([await site.page(), site.builds]).toEqual(['<old>', 1]);
  });

  it.each([
    ['has the option', { dependencies }, false],
    ['has it, and is a hit', { dependencies }, true],
    ['lacks it', {}, false],
    ['is not stored', { ttl: 0 }, false],
  ])('reaches through a call between that %s', async (_, options, isWarm) => {
    const cache = newCache();
    const site = siteOn(cache, { outer: { dependencies: undefined, ...options } });
    if (isWarm) await site.page();
    await cache.getOrSet('summary', site.page, { dependencies });
    await cache.deleteItem('key');
    expect(await cache.getItem('summary')).toBeUndefined();
  });

  it('does not rebuild an entry from a call between that still holds the old row', async () => {
    const cache = newCache();
    const site = siteOn(cache, { outer: { dependencies: undefined } });
    const summary = () => cache.getOrSet('summary', site.page, { dependencies });
    await summary();
    site.value = 'new';
    await cache.deleteItem('key');
    expect(await summary()).toBe('<new>');
  });

  it.each([
    ['getItem', (cache) => cache.getItem('key')],
    ['getItems', (cache) => cache.getItems(['other', 'key'])],
    ['a load of undefined', (cache) => cache.getOrSet('key', () => undefined)],
    ['a load that failed', (cache) => cache.getOrSet('key', () => JSON.parse('')).catch(() => 0)],
    ['a load that cacheIf refused', (c) => c.getOrSet('key', () => 1, { cacheIf: () => false })],
  ])('records %s of a key with no value, which is set later', async (_, read) => {
    const cache = newCache();
    await cache.getOrSet('page', async () => [await read(cache)], { dependencies });
    expect(await cache.hasItem('page')).toBe(true);
    await cache.setItem('key', 'new');
    expect(await cache.hasItem('page')).toBe(false);
  });

  it('follows the tags that a function gave the inner entry', async () => {
    const cache = newCache();
    await siteOn(cache, { inner: { tags: (value) => [value] } }).page();
    await cache.invalidateTags(['old']);
    expect(await cache.getItems(['page'])).toEqual({});
  });

  it.each([
    ['delete', (rows) => rows.deleteItem('key')],
    ['tag', (rows) => rows.invalidateTags(tags)],
    ['clear', (rows) => rows.clear()],
  ])('follows a %s in another namespace', async (_, invalidate) => {
    const cache = newCache();
    const rows = cache.namespace('rows');
    const site = siteOn(cache.namespace('pages'), { rows });
    await site.page();
    await invalidate(cache.namespace('others'));
    expect([await site.page(), site.builds]).toEqual(['<old>', 1]);
    site.value = 'new';
    await invalidate(rows);
    expect(await site.page()).toBe('<new>');
  });

  it('is fresh no longer than what is left of the inner entry', async () => {
    const site = siteOn(newCache(), { inner: { ttl: 10 }, outer: { isCachedForever: true } });
    await site.row();
    await advance(6000);
    await site.page();
    site.value = 'new';
    await advance(3999);
    expect(await site.page()).toBe('<old>');
    await advance(1);
    expect(await site.page()).toBe('<new>');
  });

  it.each([
    ['sliding', { sliding: true }, (site) => site.page()],
    ['touchItem', {}, (_, cache) => cache.touchItem('page', '1h')],
  ])('is not kept past the inner entry by %s', async (_, outer, renew) => {
    const cache = newCache();
    const site = siteOn(cache, { inner: { ttl: 10 }, outer: { ttl: 5, ...outer } });
    await site.page();
    site.value = 'new';
    for (let second = 1; second < 10; second++) {
      await advance(1000);
      await renew(site, cache);
    }
    expect(site.builds).toBe(1);
    await advance(1000);
    expect(await site.page()).toBe('<new>');
  });

  it('still follows its dependencies after a renewal', async () => {
    const cache = newCache();
    const site = siteOn(cache, { inner: { isCachedForever: true }, outer: { ttl: 5 } });
    await site.page();
    for (let n = 0; n < 30; n++) await advance(4000).then(() => cache.touchItem('page'));
    expect(await cache.hasItem('page')).toBe(true);
    await cache.deleteItem('key');
    expect(await cache.hasItem('page')).toBe(false);
  });

  it('is not fresh when it was built from a stale answer', async () => {
    const site = siteOn(newCache(), { inner: { ttl: 1, staleWhileRevalidate: 60 } });
    await site.row();
    await advance(2000);
    site.value = 'new';
    expect(await site.page()).toBe('<old>');
    await settle();
    expect(await site.page()).toBe('<new>');
  });

  it.each(['staleWhileRevalidate', 'staleIfError'])('has no %s once invalidated', async (name) => {
    const cache = newCache();
    const options = { dependencies, ttl: 1, [name]: 60 };
    await siteOn(cache, { outer: options }).page();
    await advance(2000);
    await cache.deleteItem('key');
    await expect(cache.getOrSet('page', () => JSON.parse(''), options)).rejects.toThrow();
  });

  it('forgets a remembered failure when what it used is invalidated', async () => {
    const cache = newCache();
    await cache.setItem('key', 'no JSON');
    const parse = async () => JSON.parse(await cache.getItem('key'));
    const page = () => cache.getOrSet('page', parse, { dependencies, errorTtl: 60 });
    await expect(page()).rejects.toThrow(SyntaxError);
    await cache.setItem('key', '1');
    expect(await page()).toBe(1);
  });

  it('records the calls of a background refresh, and not those of the load before', async () => {
    const cache = newCache();
    const options = { dependencies, ttl: 10, refreshAhead: 5 };
    const page = (key) => cache.getOrSet('page', () => cache.getOrSet(key, () => key), options);
    await page('first');
    await advance(6000);
    await page('second');
    await settle();
    await cache.deleteItem('first');
    expect(await cache.getItem('page')).toBe('second');
    await cache.deleteItem('second');
    expect(await cache.getItem('page')).toBeUndefined();
  });

  it('records the calls of a forced load', async () => {
    const cache = newCache();
    await siteOn(cache, { outer: { force: true } }).page();
    expect(await cache.getItem('page')).toBe('<old>');
    await cache.deleteItem('key');
    expect(await cache.getItem('page')).toBeUndefined();
  });

  it('stores an entry with 1,000 dependencies, and warns once about one with more', async () => {
    const cache = newCache();
    const page = (key, length) => {
      const keys = Array.from({ length }, (_, n) => `row ${n}`);
      return cache.getOrSet(key, () => cache.getItems(keys).then(() => length), { dependencies });
    };
    expect([await page('a', 1000), await page('b', 1001), await page('c', 1001)]).toEqual([
      1000, 1001, 1001,
    ]);
    expect(await cache.getItems(['a', 'b', 'c'])).toEqual({ a: 1000 });
    expect(cache.lines).toEqual([expect.stringMatching(/not stored.*1,?000/)]);
  });

  it('does not store, and warns once, when a call is cached in other storages', async () => {
    const cache = newCache();
    const site = siteOn(cache, { rows: cacheOver() });
    expect([await site.page(), await site.page(), site.builds]).toEqual(['<old>', '<old>', 2]);
    expect(cache.lines).toEqual([expect.stringContaining('not stored')]);
  });

  it.each([1, 2, 3])('fails a cycle of %i loads, and is usable afterwards', async (length) => {
    const cache = newCache({ dependencies });
    const node = (n) => cache.getOrSet(`${n}`, () => settle().then(() => node((n + 1) % length)));
    await expect(node(0)).rejects.toThrow(/cycle|circle|own key|itself/);
    expect(await cache.getOrSet('0', () => 'well')).toBe('well');
  });

  it('fails a cycle that two callers enter at different places', async () => {
    const cache = newCache({ dependencies });
    const node = (n) => cache.getOrSet(`${n}`, () => settle().then(() => node(1 - n)));
    const results = await Promise.allSettled([node(0), node(1)]);
    expect(results.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  });

  it('takes a diamond for no cycle', async () => {
    const cache = newCache({ dependencies });
    const load = vi.fn(() => settle().then(() => 1));
    const side = (key) => cache.getOrSet(key, () => cache.getOrSet('base', load));
    const top = await cache.getOrSet('top', () => Promise.all([side('left'), side('right')]));
    expect([top, load.mock.calls.length]).toEqual([[1, 1], 1]);
    await cache.deleteItem('base');
    expect(await cache.getItems(['top', 'left', 'right'])).toEqual({});
  });

  it('keeps the calls of concurrent loads apart', async () => {
    const cache = newCache({ dependencies });
    const page = (n) =>
      cache.getOrSet(`page ${n}`, () => settle().then(() => cache.getOrSet(`${n}`, () => n)));
    await Promise.all([page(1), page(2)]);
    await cache.deleteItem('1');
    expect(await cache.getItems(['page 1', 'page 2'])).toEqual({ 'page 2': 2 });
  });
});

it.each([MemoryStorage, ListingMapStorage])(
  'follows another strategy over the same %o, which has a front tier and lacks the option',
  async (Storage) => {
    for (const [, invalidate] of ways) {
      const storage = new Storage();
      const rows = cacheOver([new MemoryStorage(), storage]);
      const site = siteOn(cacheOver([new MemoryStorage(), storage]), { rows });
      await site.page();
      expect([await site.page(), site.builds]).toEqual(['<old>', 1]);
      site.value = 'new';
      await invalidate(rows);
      expect(await site.page()).toBe('<new>');
    }
  },
);

it('records a hit that came from a read-only tier', async () => {
  const cache = cacheOver([new MemoryStorage(), readOnly({ getItem: (key) => ({ key })[key] })]);
  await cache.getOrSet('page', () => cache.getItem('key'), { dependencies });
  await cache.setItem('key', 'new');
  expect(await cache.getItem('page')).toBeUndefined();
});

it('lets nobody join a load that is over the limit, after a delete of what it used', async () => {
  const [cache, used, end] = [cacheOver(), gate(), gate()];
  const site = siteOn(cache);
  const build = async () => {
    await cache.getItems(Array.from({ length: 1001 }, (_, n) => `${n}`));
    const row = await site.row();
    used.open();
    return end.passed.then(() => `<${row}>`);
  };
  void cache.getOrSet('page', build, { dependencies });
  await used.passed;
  site.value = 'new';
  await cache.deleteItem('key');
  const late = site.page();
  await settle();
  end.open();
  expect(await late).toBe('<new>');
});

it('follows a namespace around that of a call two levels down, where nothing is listed', async () => {
  const cache = cacheOver(new AsyncMapStorage());
  const site = siteOn(cache, { rows: cache.namespace('a').namespace('b') });
  await cache.getOrSet('summary', site.page, { dependencies });
  expect(await cache.hasItem('summary')).toBe(true);
  await cache.namespace('a').clear();
  expect(await cache.getItems(['summary', 'page'])).toEqual({});
});

it('records hasItem', async () => {
  const cache = cacheOver();
  const page = () => cache.getOrSet('page', () => cache.hasItem('key'), { dependencies });
  await page();
  await cache.setItem('key', 1);
  expect(await page()).toBe(true);
});

it('lists no invalidated entry, and no key of its own', async () => {
  const cache = cacheOver(new ListingMapStorage());
  await siteOn(cache).page();
  expect(await sorted(cache.keys())).toEqual(['key', 'page']);
  expect((await cache.inspect('page')).tags).toEqual([]);
  await cache.deleteItem('key');
  expect(await sorted(cache.keys())).toEqual([]);
});

it('misses while the delete of a dependency is owed, and after it', async () => {
  const storage = new AsyncMapStorage();
  const cache = cacheOver([new MemoryStorage(), storage]);
  await siteOn(cache).page();
  storage.mode = 'failing';
  await expect(cache.deleteItem('key')).rejects.toThrow('refused');
  storage.mode = 'up';
  expect(await cache.getItem('page')).toBeUndefined();
  await advance(5000);
  expect(await cache.getItem('page')).toBeUndefined();
});

it('records nothing without the option', async () => {
  const cache = cacheOver();
  await siteOn(cache, { outer: { dependencies: false } }).page();
  await cache.deleteItem('key');
  expect(await cache.getItem('page')).toBe('<old>');
});

it.each<[string, (cache: ExpirationStrategy, n: number) => Promise<unknown>]>([
  ['tag', (cache, n) => cache.invalidateTags([`tag:${n}`])],
  ['inner key', (cache, n) => cache.setItem(`part:${n}:x`, undefined)],
  ['inner prefix', (cache, n) => cache.deleteByPrefix(`part:${n}:`)],
])(
  'drops, of many entries that keep being hit, just the one with the %s',
  async (_, invalidate) => {
    const cache = new ExpirationStrategy(new MemoryStorage(), { dependencies });
    const numbers = Array.from({ length: 70 }, (_, n) => n);
    async function loadedOnReadingAll() {
      const loaded: number[] = [];
      for (const n of numbers) {
        const load = () => (loaded.push(n), cache.getOrSet(`part:${n}:x`, () => n));
        await cache.getOrSet(`whole:${n}`, load, { tags: ['all', `tag:${n}`] });
      }
      return loaded;
    }
    expect(await loadedOnReadingAll()).toEqual(numbers);
    for (const n of numbers) {
      expect(await loadedOnReadingAll()).toEqual([]);
      await invalidate(cache, n);
      expect(await loadedOnReadingAll()).toEqual([n]);
    }
  },
);
