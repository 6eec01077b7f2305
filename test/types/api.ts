// Compiled by tsc in both decorator dialects and never run. Each @ts-expect-error is a test.
import {
  Cache,
  CacheEvict,
  CachePut,
  ExpirationStrategy,
  FsJsonStorage,
  invalidate,
  invalidateAll,
  memoize,
  memoizeSync,
  MemoryStorage,
  MultiCache,
  readOnly,
  SyncCache,
  type IAsynchronousCacheType,
  type ICacheOptions,
  type IKeyStrategy,
  type ISynchronousCacheType,
} from 'tiercache';
import type { RedisIOStorage } from 'tiercache/storages/ioredis';

declare const redis: RedisIOStorage;
declare const custom: ISynchronousCacheType;
declare const keyStrategy: IKeyStrategy;
declare const storageOptions: ICacheOptions;
declare function is<T>(value: T): void;

const local = new ExpirationStrategy([new MemoryStorage(), readOnly(custom)]);
const tiered = new ExpirationStrategy([new MemoryStorage(), redis]);
const annotated: ExpirationStrategy = tiered;
is<IAsynchronousCacheType>(local);
is<Promise<string>>(
  tiered.getOrSet('k', async ({ signal }) => `${signal.aborted}`, { ttl: (text) => text.length }),
);
is<number>(new ExpirationStrategy(local).namespace('a').getOrSetSync('k', () => 1));
annotated.on('hit', ({ tier }) => is<string>(tier));
// @ts-expect-error an asynchronous tier
tiered.getItemSync('k');
// @ts-expect-error an asynchronous tier, through a namespace of a nested strategy
new ExpirationStrategy([new MemoryStorage(), tiered.namespace('a')]).setItemSync('k', 1);
// @ts-expect-error an asynchronous read-only tier
new ExpirationStrategy(readOnly(new FsJsonStorage('x'))).deleteItemSync('k');
// @ts-expect-error a policy that waits
local.getOrSetSync('k', () => 1, { timeout: 1 });
// @ts-expect-error no such event
local.on('hits', () => undefined);

interface IUser {
  id: number;
  name: string;
}

class Users {
  readonly cache = local;

  @Cache(tiered, storageOptions, keyStrategy)
  async get(id: number, locale?: 'en' | 'de'): Promise<IUser> {
    return { id, name: locale ?? '' };
  }

  @MultiCache([local, redis], 0, (id) => `user:${id}`, { ttl: 300 })
  async many(ids: number[]): Promise<number[]> {
    return ids;
  }

  @SyncCache(local, { staleIfError: 1 })
  @SyncCache((self: Users) => self.cache)
  @SyncCache(new MemoryStorage())
  count(): number {
    return 1;
  }

  @Cache(local) static async version(_major: number): Promise<void> {}
  @CacheEvict('version', () => [1]) static bump(): void {}
  @Cache([local, redis]) protected async hidden<T>(value: T): Promise<T> {
    return value;
  }

  @CacheEvict('get', (user: IUser) => [user.id, 'en'])
  @CacheEvict('get', (user) => [user.id])
  @CacheEvict('many', (user: IUser) => [[user.id]])
  @CacheEvict('count')
  @CacheEvict(tiered, { tags: (user: IUser) => [user.name] })
  @CachePut('get', (user: IUser) => [user.id])
  async save(user: IUser, _force = false): Promise<IUser> {
    return user;
  }

  // @ts-expect-error an asynchronous tier
  @SyncCache(tiered)
  // @ts-expect-error a policy that waits
  @SyncCache(local, { staleWhileRevalidate: 1 })
  // @ts-expect-error no such method
  @CacheEvict('gte')
  // @ts-expect-error not a method
  @CacheEvict('cache')
  // @ts-expect-error get takes a number
  @CacheEvict('get', (user: IUser) => [user.name])
  // @ts-expect-error too few arguments
  @CacheEvict('get', () => [])
  // @ts-expect-error this method takes a user
  @CacheEvict('get', (id: number) => [id])
  // @ts-expect-error this method returns no user
  @CachePut('get', (user: IUser) => [user.id])
  wrong(user: IUser): string {
    return user.name;
  }
}

const users = new Users();
is<Promise<void>>(invalidate(users, 'get', 1, 'de'));
is<Promise<void>>(invalidate(Users, 'version', 1));
is<Promise<void>>(invalidateAll(users, 'many'));
// @ts-expect-error no such method
void invalidate(users, 'gte', 1);
// @ts-expect-error get takes a number
void invalidate(users, 'get', '1');
// @ts-expect-error not a method
void invalidateAll(users, 'cache');

const length = memoize(async (text: string) => text.length, {
  cache: tiered,
  cacheIf: (n) => n > 0,
  key: (text) => text.trim(),
});
is<Promise<number>>(length('a'));
is<number>(memoizeSync((n: number) => n, { cache: local, ttl: (n) => n })(1));
is<number>(memoizeSync((n: number) => n)(1));
// @ts-expect-error it takes a string
void length.invalidate(1);
// @ts-expect-error an asynchronous tier
memoizeSync((n: number) => n, { cache: tiered });
// @ts-expect-error a policy that waits
memoizeSync((n: number) => n, { lock: true });
