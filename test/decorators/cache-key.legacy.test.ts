import {
  Cache,
  CacheKey,
  ExpirationStrategy,
  invalidate,
  MemoryStorage,
  MultiCache,
} from 'tiercache';
import { expect, it } from 'vitest';
import { sorted } from '../support/gates.js';

it('makes the key from the marked parameters only', async () => {
  const cache = new ExpirationStrategy(new MemoryStorage());
  class Service {
    @Cache(cache)
    async one(@CacheKey id: number, trace: () => string, @CacheKey() locale: string) {
      return [id, trace(), locale];
    }
    @MultiCache(cache, 1)
    async many(_trace: () => string, ids: number[], @CacheKey _locale: string) {
      return ids;
    }
  }
  const service = new Service();
  await service.one(1, () => 'first', 'en');
  expect(await service.one(1, () => 'second', 'en')).toEqual([1, 'first', 'en']);
  await service.many(() => '', [2], 'de');
  expect(await sorted(cache.keys())).toEqual(['Service:many:[2,"de"]', 'Service:one:[1,"en"]']);
  await invalidate(service, 'one', 1, () => 'third', 'en');
  expect(await sorted(cache.keys())).toEqual(['Service:many:[2,"de"]']);
});
