import {
  Cache,
  CacheEvict,
  ExpirationStrategy,
  invalidate,
  JSONStringifyKeyStrategy,
  MemoryStorage,
  MultiCache,
  SyncCache,
} from 'tiercache';
import { beforeEach, expect, it, vi } from 'vitest';
import { gate, quietLogger, settle, sorted } from '../support/gates.js';

let cache: ExpirationStrategy;
let logger: ReturnType<typeof quietLogger>;
beforeEach(() => {
  logger = quietLogger();
  cache = new ExpirationStrategy(new MemoryStorage(), { logger });
});

it('keeps apart the static methods of two classes, and a static from an instance method', async () => {
  class A {
    @Cache(cache) static async make() {
      return 'A';
    }
  }
  class B {
    @Cache(cache) static async make() {
      return 'B';
    }
    @Cache(cache) static async both() {
      return 'static';
    }
    @Cache(cache) async both() {
      return 'instance';
    }
  }
  const results = [await A.make(), await B.make(), await B.both(), await new B().both()];
  expect(results).toEqual(['A', 'B', 'static', 'instance']);
  expect(await sorted(cache.keys())).toEqual([
    'A:make:[]',
    'B.static:both:[]',
    'B:both:[]',
    'B:make:[]',
  ]);
});

it.each([undefined, 'repo.find'])(
  'keeps apart subclasses that inherit a method (name: %s)',
  async (name) => {
    class Repo {
      @Cache(cache, { name })
      async find(id: number) {
        return `${this.constructor.name} ${id}`;
      }
    }
    class UserRepo extends Repo {}
    class OrderRepo extends Repo {}
    const repos = [new UserRepo(), new OrderRepo(), new Repo(), new UserRepo()];
    const found = await Promise.all(repos.map((repo) => repo.find(1)));
    expect(found).toEqual(['UserRepo 1', 'OrderRepo 1', 'Repo 1', 'UserRepo 1']);
    expect(await sorted(cache.keys())).toEqual(
      name
        ? ['repo.find:[1]', 'repo.find@OrderRepo:[1]', 'repo.find@UserRepo:[1]']
        : ['OrderRepo:find:[1]', 'Repo:find:[1]', 'UserRepo:find:[1]'],
    );
  },
);

it('lets a cached override call super, and invalidates both', async () => {
  let version = 1;
  class Base {
    @Cache(cache) async get(id: number) {
      return `${id} v${version}`;
    }
  }
  class Sub extends Base {
    @Cache(cache) async get(id: number) {
      return `sub ${await super.get(id + 1)} ${await super.get(id)}`;
    }
  }
  const sub = new Sub();
  expect([await sub.get(1), await sub.get(2)]).toEqual(['sub 2 v1 1 v1', 'sub 3 v1 2 v1']);
  version = 2;
  await invalidate(sub, 'get', 1);
  expect(await sub.get(1)).toBe('sub 2 v1 1 v2');
});

it('does not deadlock when an override and its base make the same key', async () => {
  const options = { key: (id) => `item:${id}` };
  class Base {
    @Cache(cache, options) async get(id: number) {
      return id;
    }
  }
  class Sub extends Base {
    @Cache(cache, options) async get(id: number) {
      await settle();
      return (await super.get(id)) + 1;
    }
  }
  expect([await new Sub().get(1), await new Sub().get(1)]).toEqual([2, 2]);
});

it('gives two stacked decorators the usual key', async () => {
  const far = new ExpirationStrategy(new MemoryStorage());
  class Service {
    @Cache(cache) @Cache(far) async get() {
      return 1;
    }
  }
  await new Service().get();
  for (const tier of [cache, far]) expect(await sorted(tier.keys())).toEqual(['Service:get:[]']);
});

it("shares among instances, unless scope is 'instance'", async () => {
  class Account {
    constructor(readonly id: number) {}
    @Cache(cache) async shared() {
      return this.id;
    }
    @Cache(cache, { scope: 'instance' }) async own() {
      return this.id;
    }
    @Cache(cache, { scope: 'instance', key: () => 'k' }) async keyed() {
      return this.id;
    }
  }
  const results = [1, 2]
    .map((id) => new Account(id))
    .flatMap((it) => [it.shared(), it.own(), it.keyed()]);
  expect(await Promise.all(results)).toEqual([1, 1, 1, 1, 2, 2]);
});

it('warns once of two classes with one name', async () => {
  const define = () => {
    class Twin {
      @Cache(cache) async get() {
        return 1;
      }
    }
    return new Twin();
  };
  const [first, second] = [define(), define()];
  await first.get();
  expect(logger.lines).toEqual([]);
  await second.get();
  await second.get();
  expect(logger.lines).toEqual([
    expect.stringMatching(/two different classes .*Twin:get.*name option/),
  ]);
});

it('lets a key function or a key strategy make the whole key, or skip caching', async () => {
  const runs = vi.fn(() => 1);
  const getKey = vi.fn(async (...parts) => (parts[2][0] === 'skip' ? undefined : parts.join('/')));
  class Service {
    tenant = 'acme';
    @Cache(cache, {
      key(id) {
        return id === 'skip' ? undefined : `${this.tenant}:${id}`;
      },
    })
    async byFunction(_id: string) {
      return runs();
    }
    @Cache(cache, {}, { getKey }) async byStrategy(_id: string) {
      return runs();
    }
    @Cache(cache, {}, new JSONStringifyKeyStrategy()) async byJson(_id: unknown) {
      return runs();
    }
  }
  const service = new Service();
  for (const id of ['a', 'a', 'skip', 'skip']) {
    await service.byFunction(id);
    await service.byStrategy(id);
  }
  await service.byJson(new Set([1]));
  expect(runs).toHaveBeenCalledTimes(7);
  expect(await sorted(cache.keys())).toEqual([
    'Service/byStrategy/a',
    'Service:byJson:[{}]',
    'acme:a',
  ]);
});

it('takes an empty key from a key strategy as "do not cache"', async () => {
  class Service {
    @Cache(cache, {}, { getKey: () => '' })
    async echo(n: number) {
      return n;
    }
  }
  expect([await new Service().echo(1), await new Service().echo(2)]).toEqual([1, 2]);
});

it('works on a method that is called without its object', async () => {
  class Service {
    @Cache(cache) async double(n: number) {
      return n * 2;
    }
  }
  const { double } = new Service();
  expect(await double(2)).toBe(4);
  expect(await sorted(cache.keys())).toEqual(['Service:double:[2]']);
});

it.each([
  ['@Cache', () => Cache(cache, { key: ([id]) => `item:${id}` })],
  ['an async key', () => Cache(cache, {}, { getKey: async (_c, _m, [[id]]) => `item:${id}` })],
  ['@MultiCache', () => MultiCache(cache, 0, (id) => `item:${id}`)],
])("never answers with the base's value under the override's key: %s", async (_, cached) => {
  const [baseRan, overrideEnds] = [gate(), gate()];
  class Base {
    @cached() async get(_ids: number[]) {
      return ['base'];
    }
  }
  class Sub extends Base {
    @cached() async get(ids: number[]) {
      const [base] = await super.get(ids);
      baseRan.open();
      await overrideEnds.passed;
      return [`sub of ${base}`];
    }
  }
  const first = new Sub().get([1]);
  await baseRan.passed;
  const second = new Sub().get([1]);
  overrideEnds.open();
  expect([await first, await second]).toEqual([['sub of base'], ['sub of base']]);
});

it('does not deadlock when one method calls another with the same key', async () => {
  const options = { key: (id) => `item:${id}` };
  class Items {
    @Cache(cache, options) async outer(id: number) {
      await settle();
      return this.inner(id);
    }
    @Cache(cache, options) async inner(id: number) {
      return id;
    }
  }
  expect(await new Items().outer(1)).toBe(1);
});

it('warns of two methods with one name, but not of two decorators on one method', async () => {
  const logger = quietLogger();
  const own = new ExpirationStrategy(new MemoryStorage(), { logger });
  class Shop {
    @Cache(own, { name: 'shop' }) @Cache(own, { name: 'shop' }) async user() {
      return 1;
    }
    @Cache(own, { name: 'shop' }) async orders() {
      return 2;
    }
  }
  await new Shop().user();
  expect(logger.lines).toEqual([]);
  await new Shop().orders();
  expect(logger.lines).toEqual([
    expect.stringContaining('two different methods use the name shop'),
  ]);
});

it('reports a key, target or toArgs that answers later, and handles its rejection', async () => {
  const later = () => Promise.reject(new Error('late'));
  const errors: string[] = [];
  cache.on('error', ({ message }) => errors.push(message));
  class Shop {
    @SyncCache(cache, { key: later }) one() {
      return 1;
    }
    @MultiCache(cache, 0, later) async many(ids: number[]) {
      return ids;
    }
    @CacheEvict(cache, { all: later }) @CacheEvict('many', later) async save() {
      return 'saved';
    }
  }
  expect(() => new Shop().one()).toThrow('the key of Shop:one returned a promise');
  await expect(new Shop().many([1])).rejects.toThrow('the key of Shop:many returned a promise');
  expect(await new Shop().save()).toBe('saved');
  expect(errors.join()).toMatch(/toArgs returned a promise.*all returned a promise/);
});
