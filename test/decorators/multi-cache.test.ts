import { CachePut, ExpirationStrategy, invalidate, MemoryStorage, MultiCache } from 'tiercache';
import { expect, it, vi } from 'vitest';
import { advance, useFakeTime } from '../support/fake-time.js';
import { gate, quietLogger, settle, sorted } from '../support/gates.js';
import { AsyncMapStorage } from '../support/map-storages.js';

useFakeTime();

const memoryCache = (options?) => new ExpirationStrategy(new MemoryStorage(), options);
const rowsOf = (ids) => ids.map((id) => `row ${id}`);

function usersWith(decorator, body = vi.fn(async (ids, ..._rest) => rowsOf(ids))) {
  class Users {
    @decorator
    find(ids, ...rest) {
      return body(ids, ...rest);
    }
    @CachePut('find', (rows) => [rows.map((row) => row.id)])
    async save(rows) {
      return rows;
    }
  }
  return Object.assign(new Users(), { body, asked: () => body.mock.calls.map(([ids]) => ids) });
}

it.each([undefined, (id) => `user:${id}`])(
  'loads what is missing, once each, and answers in order',
  async (key) => {
    const users = usersWith(
      MultiCache([memoryCache(), new AsyncMapStorage()], 0, key, { ttl: 300 }),
    );
    await users.find([1, 2]);
    expect(await users.find([3, 2, 0, 3])).toEqual(rowsOf([3, 2, 0, 3]));
    expect(await users.find([])).toEqual([]);
    expect(users.asked()).toEqual([
      [1, 2],
      [3, 0],
    ]);
  },
);

it('puts the other arguments into the default key', async () => {
  const cache = memoryCache();
  const users = usersWith(MultiCache([cache]));
  await users.find([1], 'en');
  await users.find([1, '1'], 'de');
  expect(await sorted(cache.keys())).toEqual([
    'Users:find:["1","de"]',
    'Users:find:[1,"de"]',
    'Users:find:[1,"en"]',
  ]);
});

it('asks each tier once, for what is still missing, and fills the earlier ones', async () => {
  const [near, far] = [new MemoryStorage(), new MemoryStorage()];
  near.setItem('1', 'near');
  far.setItem('2', 'far', { ttl: 7 });
  const [askedNear, askedFar] = [near, far].map((tier) => vi.spyOn(tier, 'getItems'));
  const users = usersWith(MultiCache([near, far], 0, String, { ttl: 300 }));
  expect(await users.find([1, 2, 3])).toEqual(['near', 'far', 'row 3']);
  expect([askedNear.mock.calls, askedFar.mock.calls]).toEqual([
    [[['1', '2', '3']]],
    [[['2', '3']]],
  ]);
  expect(near.remainingLife(['2', '3'])).toEqual([7000, 300_000]);
});

it('shares loads between overlapping calls, failures too', async () => {
  const first = gate<string[]>();
  const users = usersWith(MultiCache(memoryCache()));
  users.body.mockReturnValueOnce(first.passed);
  const calls = [users.find([1, 2]), users.find([2, 3])];
  first.fail(new Error('down'));
  for (const call of calls) await expect(call).rejects.toThrow('down');
  expect(await Promise.all([users.find([1, 2]), users.find([2, 3])])).toEqual([
    rowsOf([1, 2]),
    rowsOf([2, 3]),
  ]);
  expect(users.asked()).toEqual([[1, 2], [3], [1, 2]]);
});

it('caches null, and asks again for undefined and for an element with no key', async () => {
  const body = vi.fn(async (ids) => ids.map((id) => ({ 1: null, 3: 'three' })[id]));
  const users = usersWith(
    MultiCache(memoryCache(), 0, (id) => (id === 3 ? undefined : id)),
    body,
  );
  for (let n = 0; n < 2; n++) {
    expect(await users.find([3, 1, 2, 3])).toEqual(['three', null, undefined, 'three']);
  }
  expect(users.asked()).toEqual([
    [3, 1, 2],
    [3, 2],
  ]);
});

it('refuses a result of the wrong length or kind, and caches nothing', async () => {
  const cache = memoryCache();
  const users = usersWith(
    MultiCache(cache),
    vi.fn(async () => ['only']),
  );
  await expect(users.find([1, 2, 3])).rejects.toThrow(
    /Users:find was given 3 elements but returned 1/,
  );
  await expect(users.find(1)).rejects.toThrow(/argument 0 of Users:find must be an array/);
  expect(await sorted(cache.keys())).toEqual([]);
});

it('matches rows in any order, some left out, by matchBy', async () => {
  const body = vi.fn(async (ids) =>
    ids
      .reverse()
      .filter((id) => id !== 2)
      .map((id) => ({ id })),
  );
  const users = usersWith(
    MultiCache(memoryCache(), 0, undefined, { matchBy: (row) => row.id }),
    body,
  );
  expect(await users.find([1, 2, 3])).toEqual([{ id: 1 }, undefined, { id: 3 }]);
  await users.save([{ id: 3, name: 'new' }]);
  expect(await users.find([3, 1])).toEqual([{ id: 3, name: 'new' }, { id: 1 }]);
  expect(body).toHaveBeenCalledTimes(1);
});

it('lets a key strategy read and write under different keys, or skip either', async () => {
  const cache = memoryCache();
  const keys = {
    same: ['s', 's'],
    refresh: [undefined, 'r'],
    unstored: ['u', undefined],
    moved: ['old', 'new'],
  };
  const getKey = vi.fn((_class, _method, id, _args, phase) => keys[id][phase === 'read' ? 0 : 1]);
  const users = usersWith(MultiCache([cache], 0, { getKey }));
  const ids = Object.keys(keys);
  await cache.setItem('r', 'outdated');
  expect(await users.find(ids, 'x')).toEqual(rowsOf(ids));
  expect(getKey).toHaveBeenNthCalledWith(1, 'Users', 'find', 'same', [ids, 'x'], 'read');
  expect(await cache.getItems(await sorted(cache.keys()))).toEqual({
    s: 'row same',
    r: 'row refresh',
    new: 'row moved',
  });
  expect(cache.stats().loads).toBe(1);
});

it('does not store an element that is invalidated during its load', async () => {
  const [cache, slow] = [memoryCache(), gate<string[]>()];
  const users = usersWith(MultiCache([cache, new AsyncMapStorage()], 0, String));
  users.body.mockReturnValueOnce(slow.passed);
  const early = users.find([1, 2, 3]);
  await settle();
  await invalidate(users, 'find', [1]);
  await cache.deleteItem('2');
  slow.open(['old', 'old', 'kept']);
  await early;
  expect(await users.find([1, 2, 3])).toEqual(['row 1', 'row 2', 'kept']);
});

it('answers stale elements at once, with one batched refresh', async () => {
  const users = usersWith(
    MultiCache(memoryCache(), 0, undefined, { ttl: 1, staleWhileRevalidate: 60 }),
  );
  await users.find([1, 2, 3]);
  await advance(2000);
  const refresh = gate<string[]>();
  users.body.mockReturnValueOnce(refresh.passed);
  expect([await users.find([1, 2]), await users.find([2, 1])]).toEqual([
    rowsOf([1, 2]),
    rowsOf([2, 1]),
  ]);
  refresh.open(['a', 'b']);
  await settle();
  expect(await users.find([1, 2])).toEqual(['a', 'b']);
  expect(users.asked()).toEqual([
    [1, 2, 3],
    [1, 2],
  ]);
});

it('tags and clones each element by itself', async () => {
  const cache = memoryCache();
  const options = { clone: true, tags: (row) => [`row:${row.id}`] };
  const users = usersWith(
    MultiCache(cache, 0, undefined, options),
    vi.fn(async (ids) => ids.map((id) => ({ id }))),
  );
  (await users.find([1, 2]))[1].id = 'changed';
  await cache.invalidateTags(['row:1']);
  expect(await users.find([1, 2])).toEqual([{ id: 1 }, { id: 2 }]);
  expect(users.asked()).toEqual([[1, 2], [1]]);
});

it('refuses default tags that would keep every value out of a bare storage', () => {
  const tiers = [memoryCache({ tags: ['users'] }), new AsyncMapStorage()];
  expect(() => usersWith(MultiCache(tiers))).toThrow(/tags needs each entry's metadata/);
});

it('waits once for a frozen tier, although it writes under other keys', async () => {
  const frozen = Object.assign(new AsyncMapStorage(), { mode: 'frozen' });
  const cache = new ExpirationStrategy(frozen, { logger: quietLogger() });
  const getKey = (_class, _method, id, _args, phase) => `${phase} ${id}`;
  const answered = vi.fn();
  void usersWith(MultiCache(cache, 0, { getKey }))
    .find([1])
    .then(answered);
  await advance(1000);
  expect(answered).toHaveBeenCalledWith(['row 1']);
});
