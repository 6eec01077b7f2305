// What the invalidation of a tag does to keys that do not have it.
import { ExpirationStrategy, MemoryStorage } from 'tiercache';
import { expect, it, vi } from 'vitest';
import { advance, useFakeTime } from '../support/fake-time.js';
import { gate } from '../support/gates.js';
import { AsyncMapStorage } from '../support/map-storages.js';

useFakeTime();

it('leaves one refresh, although its tags come from its result', async () => {
  const options = { ttl: 1, staleWhileRevalidate: 60, tags: () => ['user'] };
  const cache = new ExpirationStrategy(new MemoryStorage(), options);
  await cache.getOrSet('k', () => 'old');
  await advance(2000);
  const refresh = vi.fn(() => gate<string>().passed);
  for (let n = 0; n < 5; n++) {
    expect(await cache.getOrSet('k', refresh)).toBe('old');
    await cache.invalidateTags([`order:${n}`]);
  }
  expect(refresh).toHaveBeenCalledOnce();
});

it.each([
  ['other', 'stored', 0],
  ['own', 'loaded', 1],
])(
  'lets a caller join a read after the %s tag, and get the %s value',
  async (tag, value, loads) => {
    const storage = new AsyncMapStorage();
    const cache = new ExpirationStrategy(storage);
    await cache.setItem('k', 'stored', { tags: ['own'] });
    const load = vi.fn(() => 'loaded');
    const entryRead = storage.hold('get');
    const first = cache.getOrSet('k', load);
    // The tag's version is read next, and that answer is the one to be overtaken.
    const versionRead = storage.hold('get');
    entryRead.release();
    await versionRead.reached;
    await cache.invalidateTags([tag]);
    const second = cache.getOrSet('k', load);
    versionRead.release();
    expect([await first, await second, cache.stats().deduplicated]).toEqual([value, value, 1]);
    expect(load).toHaveBeenCalledTimes(loads);
  },
);

it.each([
  [undefined, 1],
  [['own'], 1],
  [['other'], 2],
  [() => ['own'], 2],
])('with tags %o, a remembered failure is tried %i times', async (tags, tries) => {
  const cache = new ExpirationStrategy(new MemoryStorage(), { errorTtl: 60, tags });
  const load = vi.fn(() => Promise.reject(new Error('down')));
  await expect(cache.getOrSet('k', load)).rejects.toThrow('down');
  await cache.invalidateTags(['other']);
  await expect(cache.getOrSet('k', load)).rejects.toThrow('down');
  expect(load).toHaveBeenCalledTimes(tries);
});
