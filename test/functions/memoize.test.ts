import { ExpirationStrategy, memoize, memoizeSync, MemoryStorage } from 'tiercache';
import { expect, it, vi } from 'vitest';
import { quietLogger, sorted } from '../support/gates.js';
import { SyncMapStorage } from '../support/map-storages.js';

it.each([
  [memoize, {}],
  [memoizeSync, {}],
  [memoize, { key: (id) => `id:${id}` }],
  [memoizeSync, { key: (id) => `id:${id}` }],
  [memoize, { cache: new MemoryStorage() }],
])('caches, invalidates one call and clears all (%#)', async (wrap, options) => {
  let runs = 0;
  const count = wrap((_id: number) => ++runs, options);
  const both = async () => [await count(1), await count(2)];
  expect([await both(), await both()]).toEqual([
    [1, 2],
    [1, 2],
  ]);
  await count.invalidate(1);
  expect(await both()).toEqual([3, 2]);
  await count.clear();
  expect(await both()).toEqual([4, 5]);
});

it('is synchronous throughout as memoizeSync, and keeps name, length and this', () => {
  const add = memoizeSync(function add(this: { base: number }, n: number) {
    return this.base + n;
  });
  expect([add.name, add.length, add.call({ base: 1 }, 1)]).toEqual(['add', 1, 2]);
  expect(add.clear()).toBeUndefined();
  expect(add.call({ base: 5 }, 1)).toBe(6);
});

it('has a bounded tier of its own', () => {
  const identity = vi.fn((n: number) => n);
  const cached = memoizeSync(identity);
  for (let n = 0; n < 60_000; n++) cached(n % 30_000);
  expect(identity.mock.calls.length).toBeGreaterThanOrEqual(50_000);
});

it('keeps functions apart on one cache, whatever their names', async () => {
  const logger = quietLogger();
  const cache = new ExpirationStrategy(new MemoryStorage(), { logger });
  const named = (n: number) =>
    memoize(
      function same() {
        return n;
      },
      { cache },
    );
  const all = [
    named(1),
    named(2),
    memoize(() => 3, { cache }),
    memoize(() => 4, { cache }),
    memoize(() => 5, { cache, name: 'five' }),
  ];
  for (let round = 0; round < 2; round++)
    expect(await Promise.all(all.map((fn) => fn()))).toEqual([1, 2, 3, 4, 5]);
  expect(logger.lines).toEqual([expect.stringMatching(/two functions use the name memoize:same/)]);
  await all[1].clear();
  const keys = await sorted(cache.keys());
  expect(keys).toHaveLength(4);
  expect(keys).toEqual(expect.arrayContaining(['five:[]', 'memoize:same:[]']));
});

it('keeps closures of one name apart on two storages that lead to one server', async () => {
  const { map } = new SyncMapStorage();
  const connect = () => {
    const storage = Object.assign(new SyncMapStorage(), { map, isShared: true });
    return new ExpirationStrategy(storage, { logger: quietLogger() });
  };
  const finderOf = (table: string) =>
    memoize(
      function findRow(id: number) {
        return `${table} ${id}`;
      },
      { cache: connect() },
    );
  expect([await finderOf('users')(1), await finderOf('orders')(1)]).toEqual([
    'users 1',
    'orders 1',
  ]);
});

it('recurses deeper than the stack would hold', async () => {
  const depthOf = memoize(async (n: number): Promise<number> => n && (await depthOf(n - 1)) + 1);
  expect(await depthOf(5000)).toBe(5000);
});
