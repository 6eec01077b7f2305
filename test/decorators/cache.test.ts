import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { Cache, ExpirationStrategy, MemoryStorage, MultiCache, SyncCache } from 'tiercache';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { advance, useFakeTime } from '../support/fake-time.js';
import { quietLogger } from '../support/gates.js';
import { AsyncMapStorage, SyncMapStorage } from '../support/map-storages.js';

useFakeTime();
afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

const memoryCache = (options?) => new ExpirationStrategy(new MemoryStorage(), options);

/** An instance whose cached method `run` calls `body`. */
function serviceWith(decorator, body = vi.fn((...args) => args[0])) {
  class Service {
    @decorator
    run(...args) {
      return body(...args);
    }
  }
  return Object.assign(new Service(), { body });
}

describe('@Cache', () => {
  it('returns a promise, and runs the method once for each key until it expires', async () => {
    const service = serviceWith(Cache(memoryCache(), { ttl: '5s' }));
    for (const call of [service.run(1), service.run(1), service.run(2)]) {
      expect(call).toBeInstanceOf(Promise);
    }
    expect(service.body).toHaveBeenCalledTimes(2);
    await advance(5000);
    expect(await service.run(1)).toBe(1);
    expect(service.body).toHaveBeenCalledTimes(3);
  });

  it('shares one read and one load among concurrent calls', async () => {
    const storage = new AsyncMapStorage();
    const service = serviceWith(Cache(new ExpirationStrategy(storage)));
    expect(await Promise.all([1, 1, 1].map((id) => service.run(id)))).toEqual([1, 1, 1]);
    expect(storage.calls).toEqual(['get', 'set']);
  });

  it('finds the right entry while a small tier moves its entries about', async () => {
    const cache = new ExpirationStrategy(new MemoryStorage({ max: 5 }));
    const service = serviceWith(Cache(cache));
    for (let n = 0; n < 500; n++) {
      const id = (n * n) % 11;
      expect(await service.run(id)).toBe(id);
      if (n % 7 === 0) await cache.deleteItem(`Service:run:[${n % 11}]`);
      if (n % 97 === 0) await cache.clear();
    }
    expect(cache.stats().hits).toBeGreaterThan(100);
  });

  it('caches null, and asks again after undefined', async () => {
    const service = serviceWith(Cache(memoryCache()));
    for (const value of [null, null, undefined, undefined])
      expect(await service.run(value)).toBe(value);
    expect(service.body).toHaveBeenCalledTimes(3);
  });

  it('awaits a thenable once, and turns a throw into a rejection', async () => {
    const then = vi.fn((resolve) => resolve('rows'));
    const service = serviceWith(
      Cache(memoryCache()),
      vi.fn((text) => (text ? { then } : JSON.parse(''))),
    );
    expect([await service.run('query'), await service.run('query')]).toEqual(['rows', 'rows']);
    expect(then).toHaveBeenCalledTimes(1);
    await expect(service.run('')).rejects.toThrow(SyntaxError);
  });

  it("keeps name, length, this and the caller's async context", async () => {
    const context = new AsyncLocalStorage();
    class Service {
      id = 'me';
      @Cache(new ExpirationStrategy(new AsyncMapStorage()))
      async who(_a, _b?) {
        return [this.id, context.getStore()];
      }
    }
    const service = new Service();
    expect([service.who.name, service.who.length]).toEqual(['who', 2]);
    const results = await Promise.all([1, 2].map((n) => context.run(n, () => service.who(n))));
    expect(results).toEqual([
      ['me', 1],
      ['me', 2],
    ]);
  });

  it('keeps metadata in either decorator order', () => {
    const Route = (first, _second, descriptor?) =>
      Reflect.defineMetadata('path', '/users', descriptor?.value ?? first);
    class Controller {
      @Cache(memoryCache()) @Route below() {}
      @Route @Cache(memoryCache()) above() {}
      @MultiCache(memoryCache()) @Route batch() {}
    }
    for (const name of ['below', 'above', 'batch']) {
      expect(Reflect.getMetadata('path', Controller.prototype[name])).toBe('/users');
    }
  });

  it('stores plain values in a bare storage', async () => {
    const storage = new SyncMapStorage();
    await serviceWith(Cache(storage, { ttl: 300, priority: 1 })).run('a');
    await serviceWith(Cache([storage], { name: 'open' })).run('b');
    expect(Object.fromEntries(storage.map)).toEqual({
      'Service:run:["a"]': 'a',
      'open:["b"]': 'b',
    });
    expect([...storage.options.values()]).toEqual([{ ttl: 300, priority: 1 }, {}]);
  });

  it('gives a bare storage the ttl as written, and whole seconds for a copy', async () => {
    const [near, far] = [new SyncMapStorage(), new MemoryStorage()];
    far.setItem('Service:run:[2]', 2, { ttl: 7.5 });
    let now = Date.now();
    vi.spyOn(Date, 'now').mockImplementation(() => now++);
    const service = serviceWith(Cache([near, far], { ttl: 300, isLazy: false }));
    await Promise.all([service.run(1), service.run(2)]);
    expect([...near.options.values()]).toEqual([300, 7].map((ttl) => ({ ttl, isLazy: false })));
  });

  it('takes its cache from the instance', async () => {
    class Service {
      constructor(
        readonly cache,
        readonly answer,
      ) {}
      @Cache((self) => self.cache)
      async get() {
        return this.answer;
      }
    }
    const [a, b] = [memoryCache(), memoryCache()];
    const calls = [new Service(a, 1), new Service(b, 2), new Service(a, 3)].map((it) => it.get());
    expect(await Promise.all(calls)).toEqual([1, 2, 1]);
    await expect(new Service(undefined, 4).get()).rejects.toThrow(/the cache must be .* undefined/);
  });

  it.each([
    ['throws', () => JSON.parse('')],
    ['rejects', () => Promise.reject(new Error('down'))],
  ])('is not failed by a storage that %s', async (_, fail) => {
    vi.spyOn(console, 'warn').mockImplementation(() => undefined);
    const broken = () => ({ getItem: fail, setItem: fail, clear: fail });
    const writeOnlyBroken = () => ({ ...broken(), getItem: () => undefined });
    for (const storage of [broken(), writeOnlyBroken(), { ...broken(), isSynchronous: true }]) {
      for (const cache of [storage, new ExpirationStrategy(storage)]) {
        expect(await serviceWith(Cache(cache)).run(1)).toBe(1);
        expect(await serviceWith(MultiCache([cache])).run([1, 2])).toEqual([1, 2]);
      }
    }
  });
});

describe('@SyncCache', () => {
  it.each([memoryCache, () => new MemoryStorage(), () => new SyncMapStorage()])(
    'returns the value itself',
    (cache) => {
      const service = serviceWith(SyncCache(cache()));
      expect([service.run(0), service.run(0)]).toEqual([0, 0]);
      expect(service.body).toHaveBeenCalledTimes(1);
    },
  );

  it('throws if the method returns a promise', () => {
    const service = serviceWith(SyncCache(memoryCache()));
    expect(() => service.run(1)).not.toThrow();
    service.body.mockRejectedValue(new Error('unseen'));
    expect(() => service.run(2)).toThrow(/Service:run returned a promise/);
  });

  it('is not failed by a storage that throws', () => {
    const fail = () => JSON.parse('');
    const storage = { getItem: fail, setItem: fail, clear: fail };
    const cache = new ExpirationStrategy(storage, { logger: quietLogger() });
    expect(serviceWith(SyncCache(cache)).run(1)).toBe(1);
  });
});

it.each([
  [() => Cache(memoryCache(), { ttl: '5 parsecs' }), /ttl must be .*"5 parsecs"/],
  [() => Cache(undefined), /the cache must be/],
  [() => Cache(new MemoryStorage(), { tags: ['t'] }), /tags needs .* bare storage "memory"/],
  [() => Cache([memoryCache(), new MemoryStorage()], { staleIfError: 1 }), /staleIfError needs/],
  [() => Cache(memoryCache(), { scope: 'request' }), /scope must be/],
  [() => Cache(memoryCache(), { storageTimeout: 1 }), /option of ExpirationStrategy/],
  [() => SyncCache(memoryCache(), { refreshAhead: 1 }), /cannot take refreshAhead/],
  [() => SyncCache(new ExpirationStrategy(new AsyncMapStorage())), /answers with promises/],
  [() => MultiCache([memoryCache()], -1), /parameterIndex/],
])('refuses wrong set-up %# when the class is defined', (decorator, message) => {
  expect(() => serviceWith(decorator())).toThrow(message);
});

it('refuses to decorate a getter', () => {
  const define = () => {
    class Service {
      @Cache(memoryCache()) get value() {
        return 1;
      }
    }
    return Service;
  };
  expect(define).toThrow(/@Cache goes on a method, and value is not one/);
});

it.each([Cache, SyncCache, MultiCache])(
  'DISABLE_CACHE_DECORATOR calls straight through',
  async (decorator) => {
    const service = serviceWith(decorator(memoryCache()));
    await service.run([1]);
    vi.stubEnv('DISABLE_CACHE_DECORATOR', '0');
    await service.run([2]);
    await advance(1);
    await service.run([1]);
    vi.stubEnv('DISABLE_CACHE_DECORATOR', '');
    await service.run([1]);
    await service.run([2]);
    expect(service.body.mock.calls.flat(2)).toEqual([1, 2, 1, 2]);
  },
);

it('notices DISABLE_CACHE_DECORATOR after many misses, though a fake clock stands still', async () => {
  const service = serviceWith(Cache(memoryCache()));
  for (let id = 0; id < 50; id++) await service.run([id]);
  service.body.mockClear();
  vi.stubEnv('DISABLE_CACHE_DECORATOR', '1');
  for (let n = 0; n < 2; n++) await service.run([50]);
  expect(service.body).toHaveBeenCalledTimes(2);
});
