import { AsyncLocalStorage } from 'node:async_hooks';
import {
  Cache,
  CacheEvict,
  CachePut,
  ExpirationStrategy,
  invalidateAll,
  MemoryStorage,
  MultiCache,
  SyncCache,
} from 'tiercache';
import { describe, expect, it } from 'vitest';
import { advance, useFakeTime } from '../support/fake-time.js';
import { gate, quietLogger, settle } from '../support/gates.js';

useFakeTime();
const context = new AsyncLocalStorage<string>();
const as = <T>(tenant: string, action: () => T) => context.run(tenant, action);
const own = (key) => `${context.getStore()}:${key}`;

class Single extends ExpirationStrategy {
  getItem(key) {
    return super.getItem(own(key));
  }
  setItem(key, value, options) {
    return super.setItem(own(key), value, options);
  }
}

class Batch extends ExpirationStrategy {
  async getItems(keys) {
    const found = await super.getItems(keys.map(own));
    return Object.fromEntries(keys.map((key) => [key, found[own(key)]]));
  }
  setItems(items, options) {
    return super.setItems(
      items.map((item) => ({ ...item, key: own(item.key) })),
      options,
    );
  }
}

class Awaiting extends ExpirationStrategy {
  async getItem(key) {
    await null;
    return super.getItem(own(key));
  }
  async setItem(key, value, options) {
    await null;
    return super.setItem(own(key), value, options);
  }
}

class Fields extends ExpirationStrategy {
  getItem = (key) => super.getItem(own(key));
  setItem = (key, value, options) => super.setItem(own(key), value, options);
}

class OnlyGetOrSet extends ExpirationStrategy {
  getOrSet(key, loader, options) {
    return super.getOrSet(own(key), loader, options);
  }
}

function serviceOver(cache) {
  const state = { loads: 0, row: 1, batches: [] as number[][], pause: undefined as unknown };
  class Service {
    @Cache(cache)
    async get(id) {
      const value = `${context.getStore()} ${id} v${state.row}`;
      state.loads++;
      await state.pause;
      return value;
    }
    @MultiCache(cache)
    async many(ids) {
      state.batches.push(ids);
      return ids.map((id) => `${context.getStore()} ${id}`);
    }
    @CacheEvict('get', (id) => [id])
    async change(_id) {
      state.row++;
    }
    @CachePut('get', (id) => [id])
    async put(_id, value) {
      return value;
    }
  }
  return { service: new Service(), state };
}

const USES = {
  itself: (cache) => cache,
  'a namespace of it': (cache) => cache.namespace('n'),
  'a tier of another': (cache) => new ExpirationStrategy([cache]),
};

describe.each([Single, Batch, Awaiting, Fields, OnlyGetOrSet])('%o', (Subclass) => {
  describe.each(Object.entries(USES))('used as %s', (use, toCache) => {
    const make = () => serviceOver(toCache(new Subclass(new MemoryStorage())));
    // A tier is only read and written, so an override of getOrSet has no part in it.
    const test = it.skipIf(Subclass === OnlyGetOrSet && use === 'a tier of another');

    test('keeps concurrent tenants apart', async () => {
      const { service, state } = make();
      const both = () => Promise.all(['a', 'b'].map((it) => as(it, () => service.get(1))));
      expect(await both()).toEqual(['a 1 v1', 'b 1 v1']);
      expect(await both()).toEqual(['a 1 v1', 'b 1 v1']);
      expect(state.loads).toBe(2);
    });

    test('keeps them apart in a batch, and loads it in one run', async () => {
      const { service, state } = make();
      expect(await as('a', () => service.many([1, 2]))).toEqual(['a 1', 'a 2']);
      expect(await as('b', () => service.many([1, 2]))).toEqual(['b 1', 'b 2']);
      expect(await as('a', () => service.many([2, 3]))).toEqual(['a 2', 'a 3']);
      expect(state.batches).toEqual([[1, 2], [1, 2], [3]]);
    });

    test("evicts one tenant's entries", async () => {
      const { service } = make();
      await as('a', () => service.get(1));
      await as('b', () => service.get(1));
      await as('a', () => service.change(1));
      expect(await as('a', () => service.get(1))).toBe('a 1 v2');
      expect(await as('b', () => service.get(1))).toBe('b 1 v1');
      await as('b', () => invalidateAll(service, 'get'));
      expect(await as('b', () => service.get(1))).toBe('b 1 v2');
    });

    test('stores no load that an eviction has overtaken', async () => {
      const { service, state } = make();
      const slow = gate();
      state.pause = slow.passed;
      const first = as('a', () => service.get(1));
      await settle();
      await as('a', () => service.change(1));
      slow.open();
      expect(await first).toBe('a 1 v1');
      expect(await as('a', () => service.get(1))).toBe('a 1 v2');
    });

    test("puts a value in place of one tenant's", async () => {
      const { service } = make();
      await as('a', () => service.get(1));
      await as('a', () => service.put(1, 'put'));
      expect(await as('a', () => service.get(1))).toBe('put');
      expect(await as('b', () => service.get(1))).toBe('b 1 v1');
    });
  });
});

it("shares one tenant's load", async () => {
  const { service, state } = serviceOver(new Single(new MemoryStorage()));
  await as('a', () => Promise.all([service.get(1), service.get(1), service.get(1)]));
  expect(state.loads).toBe(1);
});

it('has the methods that were left alone agree with the overrides', async () => {
  const storage = new MemoryStorage();
  const cache = new Single(storage);
  await as('a', async () => {
    await cache.setItems([{ key: 'x', content: 1 }]);
    cache.setItemSync('y', 2);
    expect(await cache.getOrSet('z', async () => 3)).toBe(3);
    expect([...storage.keys()]).toEqual(['a:x', 'a:y', 'a:z']);
    expect(await cache.getItems(['x', 'y'])).toEqual({ x: 1, y: 2 });
    expect([cache.getItemSync('z'), await cache.hasItem('z'), await cache.touchItem('z')]).toEqual([
      3,
      true,
      true,
    ]);
    await cache.deleteItem('x');
    cache.deleteItemSync('y');
    await cache.deleteByPrefix('z');
  });
  expect(storage.size).toBe(0);
});

it('keeps tenants apart under @SyncCache', () => {
  const cache = new Single(new MemoryStorage());
  let loads = 0;
  class Service {
    @SyncCache(cache)
    get() {
      return `${context.getStore()} ${++loads}`;
    }
  }
  const service = new Service();
  expect(['a', 'b', 'a'].map((it) => as(it, () => service.get()))).toEqual(['a 1', 'b 2', 'a 1']);
});

it('passes values and options through the overrides, stale and shared ones too', async () => {
  const storage = new MemoryStorage();
  class Wrapping extends ExpirationStrategy {
    async getItem(key) {
      return (await super.getItem(key))?.wrapped;
    }
    setItem(key, value, options) {
      return super.setItem(key, { wrapped: value }, { ...options, ttl: 1 });
    }
  }
  const cache = new Wrapping(storage, { staleIfError: 60, logger: quietLogger() });
  const load = () => cache.getOrSet('k', async () => 'value');
  expect(await Promise.all([load(), load()])).toEqual(['value', 'value']);
  expect(storage.getItem('k')).toMatchObject({
    content: { wrapped: 'value' },
    meta: { ttl: 1000 },
  });
  await advance(2000);
  expect(await cache.getOrSet('k', () => Promise.reject(new Error('down')))).toBe('value');
});

it('rejects a prefix delete that it cannot follow through hashed keys', async () => {
  class Hashing extends ExpirationStrategy {
    getItem(key) {
      return super.getItem(btoa(key));
    }
  }
  await expect(new Hashing(new MemoryStorage()).deleteByPrefix('user')).rejects.toThrow(
    /Override deleteByPrefix/,
  );
});

it('refuses a force that is not true or false, as the base class does', async () => {
  class Logging extends ExpirationStrategy {
    getItem(key) {
      return super.getItem(key);
    }
  }
  const loading = new Logging().getOrSet('key', () => 1, { force: 'false' as never });
  await expect(loading).rejects.toThrow(/force/);
});
