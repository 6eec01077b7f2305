import { ExpirationStrategy, MemoryStorage } from 'tiercache';
import { expect, it, vi } from 'vitest';
import { useFakeTime } from '../support/fake-time.js';
import { quietLogger } from '../support/gates.js';

useFakeTime();

const memoryCache = (options?) => new ExpirationStrategy(new MemoryStorage(), options);
const lifeOf = async (cache, key = 'k') => (await cache.inspect(key))?.remainingMs;

it.each([
  [0.25, 250],
  ['60', 60_000],
  ['250ms', 250],
  ['30s', 30_000],
  [' 5 min ', 300_000],
  ['1H', 3_600_000],
  ['1.5h', 5_400_000],
  ['7 days', 604_800_000],
  [1e300, Infinity],
])('reads the duration %j', async (ttl, ms) => {
  const cache = memoryCache({ ttl });
  await cache.setItem('k', 1);
  expect(await lifeOf(cache)).toBe(ms);
});

it.each([
  [{ ttl: 'soon' }, /ttl must be .* but is "soon"/],
  [{ ttl: '' }, /ttl must be/],
  [{ ttl: '1,5h' }, /"1,5h"/],
  [{ ttl: NaN }, /ttl .* NaN/],
  [{ ttl: null }, /ttl .* null/],
  [{ timeout: 0 }, /timeout must be a duration above zero/],
  [{ staleIfError: -1 }, /staleIfError/],
  [{ jitter: 2 }, /jitter .* 0 to 1/],
  [{ concurrency: 0 }, /concurrency/],
  [{ rateLimit: { max: 1 } }, /rateLimit.per/],
  [{ tags: 'a' }, /tags must be an array/],
  [{ clone: 'false' }, /clone must be true or false/],
  [60, /options must be an object/],
])('refuses %j as a default and for a call', async (options, message) => {
  expect(() => memoryCache(options)).toThrow(message);
  await expect(memoryCache().setItem('k', 1, options)).rejects.toThrow(TypeError);
  await expect(memoryCache().getOrSet('k', () => 1, options)).rejects.toThrow(message);
});

it('refuses what is not a tier, a key or a loader', async () => {
  expect(() => new ExpirationStrategy(undefined)).toThrow(/a tier must be .* getItem/);
  expect(() => new ExpirationStrategy([new Map()])).toThrow(TypeError);
  expect(() => memoryCache({ storageTimeout: 'x' })).toThrow(/storageTimeout/);
  await expect(memoryCache().getItem({})).rejects.toThrow(/a key must be a string/);
  await expect(memoryCache().deleteByPrefix(undefined)).rejects.toThrow(/prefix/);
  await expect(memoryCache().invalidateTags('a')).rejects.toThrow(/tags must be an array/);
  await expect(memoryCache().getOrSet('k', 5)).rejects.toThrow(/loader must be a function/);
});

it('notices options that were changed in place between calls', async () => {
  const [cache, options] = [memoryCache(), { ttl: 1, tags: ['a'] }];
  await cache.setItem('first', 1, options);
  options.tags[0] = 'b';
  await cache.setItem('second', 1, options);
  await cache.setItem('third', 1, { ttl: 1 });
  await cache.setItem('fourth', 1, {});
  expect((await cache.inspect('second'))?.tags).toEqual(['b']);
  expect([await lifeOf(cache, 'third'), await lifeOf(cache, 'fourth')]).toEqual([1000, 60_000]);
});

it('takes ttl from the value, and stores only what cacheIf accepts', async () => {
  const cache = memoryCache({ ttl: (n) => (n > 0 ? `${n}s` : 0), cacheIf: (n) => n !== 2 });
  for (const n of [0, 2, 3]) expect(await cache.getOrSet(`${n}`, () => n)).toBe(n);
  const lives = await Promise.all(['0', '2', '3'].map((key) => lifeOf(cache, key)));
  expect(lives).toEqual([undefined, undefined, 3000]);
});

it.each(['ttl', 'cacheIf', 'tags'])('still answers when the %s function throws', async (name) => {
  const logger = quietLogger();
  const cache = memoryCache({ logger, [name]: vi.fn().mockImplementation(() => JSON.parse('')) });
  expect(await cache.getOrSet('k', () => 1)).toBe(1);
  expect(await cache.hasItem('k')).toBe(false);
  expect(logger.lines).toEqual([expect.stringContaining('was not stored')]);
});

it('only ever shortens a life by jitter', async () => {
  const cache = memoryCache({ ttl: 100, jitter: 0.2 });
  const keys = Array.from({ length: 200 }, (_, n) => `${n}`);
  await cache.setItems(keys.map((key) => ({ key, content: 1 })));
  const lives = await Promise.all(keys.map((key) => lifeOf(cache, key)));
  expect(Math.min(...lives)).toBeGreaterThanOrEqual(80_000);
  expect(Math.max(...lives)).toBeLessThanOrEqual(100_000);
  expect(new Set(lives).size).toBeGreaterThan(100);
});

it('gives everyone a copy under clone, and one reference without', async () => {
  class Doc {
    at = new Date(0);
    bytes = Buffer.from('ab');
    self = this;
  }
  const [cache, loaded] = [memoryCache({ clone: true }), new Doc()];
  const [a, b] = await Promise.all([1, 2].map(() => cache.getOrSet('k', async () => loaded)));
  expect(a).not.toBe(b);
  const others = [
    await cache.getItem('k'),
    cache.getItemSync('k'),
    (await cache.getItems(['k'])).k,
  ];
  for (const doc of [a, b, loaded, ...others]) doc.bytes.fill(0);
  expect(await cache.getItem('k')).toStrictEqual(new Doc());

  const sharing = memoryCache();
  await sharing.setItem('k', loaded);
  expect(await sharing.getItem('k')).toBe(loaded);
});

it("lets a call's ttl outrank a default of forever, and keeps a twice nested ttl", async () => {
  const forever = memoryCache({ isCachedForever: true });
  await forever.setItem('k', 1, { ttl: 5 });
  const nested = new ExpirationStrategy(
    new ExpirationStrategy(memoryCache({ ttl: 2 }), { cacheIf: Boolean }),
  );
  await nested.setItem('k', 1);
  expect([await lifeOf(forever), await lifeOf(nested)]).toEqual([5000, 2000]);
});

it('clones a URL and an Error', async () => {
  const make = () => ({
    url: new URL('https://example.com/?a=1'),
    query: new URLSearchParams('a=1'),
    error: Object.assign(new RangeError('far', { cause: [1] }), { codes: [1] }),
  });
  const cache = memoryCache({ clone: true });
  const first = await cache.getOrSet('k', make);
  first.url.pathname = '/changed';
  first.query.set('a', '2');
  first.error.codes.push(2);
  const { url, query, error } = await cache.getOrSet('k', make);
  expect([url.href, `${query}`, error]).toStrictEqual([make().url.href, 'a=1', make().error]);
});

it('returns and reports a result that is too deep to clone', async () => {
  const logger = quietLogger();
  const cache = memoryCache({ clone: true, logger });
  const deep = JSON.parse('['.repeat(2000) + ']'.repeat(2000));
  expect((await cache.getOrSet('k', () => deep)) === deep).toBe(true);
  expect([await cache.hasItem('k'), logger.lines]).toEqual([
    false,
    [expect.stringMatching(/deep/)],
  ]);
});

it.each(['cacheIf', 'ttl', 'tags'])('refuses a %s that answers later', async (name) => {
  expect(() => memoryCache({ [name]: async () => false })).toThrow(`${name} must answer at once`);
  const logger = quietLogger();
  const cache = memoryCache({ [name]: () => Promise.reject(new Error('late')), logger });
  expect([await cache.getOrSet('k', () => 1), await cache.hasItem('k')]).toEqual([1, false]);
  expect(logger.lines).toEqual([expect.stringContaining(`${name} returned a promise`)]);
});

it.each([
  ['a', () => JSON.parse('')],
  ['an async', () => Promise.resolve(true)],
])('answers when %s cacheIf of a nested strategy fails', async (_, cacheIf) => {
  const logger = quietLogger();
  const cache = new ExpirationStrategy(memoryCache({ cacheIf }), { logger });
  expect([await cache.getOrSet('k', () => 1), logger.lines.length]).toEqual([1, 1]);
});

it("clones an array's other properties", async () => {
  const make = () => ({ rows: Object.assign([{}], { count: 5 }), match: /(?<n>\d)/.exec('a1') });
  const { rows, match } = await memoryCache({ clone: true }).getOrSet('k', make);
  expect([rows.count, match!.index, match!.groups!.n, [...rows]]).toEqual([5, 1, '1', [{}]]);
});
