import {
  Cache,
  CacheEvict,
  CachePut,
  ExpirationStrategy,
  invalidate,
  invalidateAll,
  MemoryStorage,
  MultiCache,
  SyncCache,
} from 'tiercache';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { gate, quietLogger, settle, sorted } from '../support/gates.js';
import { AsyncMapStorage, ListingMapStorage } from '../support/map-storages.js';

afterEach(() => void vi.unstubAllEnvs());

function usersOn(cache, options = {}) {
  class Users {
    version = 1;
    @Cache(cache, options) async get(id: number) {
      return `${id} v${this.version}`;
    }
    @Cache(cache) async getOther() {
      return this.version;
    }
    @CacheEvict('get', (id: number) => [id])
    async save(id: number) {
      if (id < 0) throw new Error('invalid');
      return ++this.version;
    }
    @CacheEvict('get') async reset() {
      this.version++;
    }
    @CachePut('get', (id: number) => [id]) async rename(id: number) {
      return `${id} renamed`;
    }
  }
  const users = new Users();
  return { users, all: () => Promise.all([users.get(1), users.get(2), users.getOther()]) };
}

describe.each([
  ['memory', () => new ExpirationStrategy(new MemoryStorage())],
  ['a storage that cannot list', () => new ExpirationStrategy(new AsyncMapStorage())],
  ['a namespace', () => new ExpirationStrategy(new ListingMapStorage()).namespace('n')],
])('over %s', (_, cache) => {
  it.each([{}, { key: (id) => `user:${id}` }, { scope: 'instance' }])(
    'evicts one call or all calls of a method with %o',
    async (options) => {
      const { users, all } = usersOn(cache(), options);
      await all();
      expect(await users.save(1)).toBe(2);
      expect(await all()).toEqual(['1 v2', '2 v1', 1]);
      await users.reset();
      expect(await all()).toEqual(['1 v3', '2 v3', 1]);
      await users.rename(2);
      expect(await all()).toEqual(['1 v3', '2 renamed', 1]);
    },
  );
});

it('evicts nothing after a failure', async () => {
  const { users } = usersOn(new MemoryStorage());
  await users.get(-1);
  users.version = 2;
  await expect(users.save(-1)).rejects.toThrow('invalid');
  expect(await users.get(-1)).toBe('-1 v1');
});

it("returns the method's result, and reports, when the eviction fails", async () => {
  const [storage, logger] = [new AsyncMapStorage(), quietLogger()];
  const cache = new ExpirationStrategy(storage, { logger });
  const { users } = usersOn(cache);
  storage.mode = 'failing';
  expect(await users.save(1)).toBe(2);
  expect(logger.lines).toEqual([expect.stringContaining('connection refused')]);
  await expect(invalidate(users, 'get', 1)).rejects.toThrow('connection refused');
  await cache.close();
});

it('still evicts, and puts nothing, when caching is disabled', async () => {
  const cache = new ExpirationStrategy(new MemoryStorage());
  const { users, all } = usersOn(cache);
  await all();
  vi.stubEnv('DISABLE_CACHE_DECORATOR', '1');
  await users.save(1);
  await users.rename(2);
  expect(await sorted(cache.keys())).toEqual(['Users:getOther:[]']);
});

it('stays synchronous, on static methods too', () => {
  const cache = new ExpirationStrategy(new MemoryStorage());
  class Config {
    static value = 1;
    @SyncCache(cache) static get(_name: string) {
      return this.value;
    }
    @CacheEvict('get') static reload() {
      return ++this.value;
    }
    @CachePut('get', (name: string) => [name]) static set(_name: string) {
      return 9;
    }
  }
  expect([
    Config.get('a'),
    Config.reload(),
    Config.get('a'),
    Config.set('a'),
    Config.get('a'),
  ]).toEqual([1, 2, 2, 9, 9]);
});

it('evicts by key, prefix, tags or all from a cache', async () => {
  const cache = new ExpirationStrategy(new MemoryStorage());
  class Admin {
    cache = cache;
    @CacheEvict(cache, { key: (id) => `key:${id}`, prefix: 'p*' }) async drop(_id: number) {}
    @CacheEvict((self) => self.cache, { tags: (tag) => [tag] }) dropTag(_tag: string) {}
    @CacheEvict(cache, { all: (really) => really }) dropAll(_really: boolean) {}
  }
  await cache.setItems(['key:1', 'key:2', 'p*1', 'p1'].map((key) => ({ key, content: 1 })));
  await cache.setItem('tagged', 1, { tags: ['t'] });
  const admin = new Admin();
  await admin.drop(1);
  admin.dropTag('t');
  admin.dropAll(false);
  expect(await sorted(cache.keys())).toEqual(['key:2', 'p1']);
  admin.dropAll(true);
  expect(await sorted(cache.keys())).toEqual([]);
  expect(() => CacheEvict(cache, { tag: 't' })).toThrow(/key, prefix, tags or all/);
});

it('names a method that is not cached, before the evicting method runs', async () => {
  const ran = vi.fn();
  class Users {
    @CacheEvict('plain') save() {
      ran();
    }
    plain() {}
  }
  expect(() => new Users().save()).toThrow('Users has no cached method "plain"');
  await expect(invalidateAll(new Users(), 'plain')).rejects.toThrow(TypeError);
  expect(ran).not.toHaveBeenCalled();
});

describe.each([MemoryStorage, ListingMapStorage])('invalidateAll over %o', (Storage) => {
  it.each([undefined, (id) => `k:${id}`])(
    'reaches entries and loads in flight, and no others',
    async (key) => {
      const [cache, slow] = [new ExpirationStrategy(new Storage()), gate()];
      class Users {
        @MultiCache(cache, 0, key, { name: 'users' })
        async many(ids: number[]) {
          if (ids.includes(3)) await slow.passed;
          return ids;
        }
        @Cache(cache, { name: 'users:count' }) async count() {
          return 1;
        }
      }
      const users = new Users();
      await Promise.all([users.many([1, 2]), users.count(), cache.setItem('k:mine', 1)]);
      const loading = users.many([3]);
      await settle();
      await invalidateAll(users, 'many');
      slow.open();
      await loading;
      expect(await sorted(cache.keys())).toEqual(['k:mine', 'users:count:[]']);
    },
  );
});

it('invalidateAll says why it cannot find the entries', async () => {
  class Users {
    @Cache(new ExpirationStrategy(new AsyncMapStorage())) async unlisted() {}
    @Cache(new MemoryStorage(), { key: () => 'k' }) async bare() {}
  }
  await expect(invalidateAll(new Users(), 'unlisted')).rejects.toThrow(
    /cannot list its keys.*tags/,
  );
  await expect(invalidateAll(new Users(), 'bare')).rejects.toThrow(/makes its own keys/);
});
