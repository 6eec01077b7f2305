import { ExpirationStrategy, MemoryStorage, MultiCache } from 'tiercache';
import { expect, it, vi } from 'vitest';
import { gate, settle } from '../support/gates.js';

const memoryCache = () => new ExpirationStrategy(new MemoryStorage());

/** Each path is made from its parent's, which the method asks itself for after an await. */
function tree(parents: Record<number, number>, options?) {
  class Tree {
    @MultiCache(memoryCache(), 0, undefined, options)
    async paths(ids: number[]) {
      await settle();
      const above = await this.paths(ids.flatMap((id) => parents[id] ?? []));
      return ids.map((id) => `${id in parents ? above.shift() : ''}/${id}`);
    }
  }
  return new Tree();
}

it('lets two batches each need an element of the other', async () => {
  const nodes = tree({ 3: 2, 9: 3 });
  expect(await Promise.all([nodes.paths([3]), nodes.paths([2, 9])])).toEqual([
    ['/2/3'],
    ['/2', '/2/3/9'],
  ]);
});

it('still shares a load between the loaders of two batches', async () => {
  const [cache, rate] = [memoryCache(), gate<number>()];
  const loadRate = vi.fn(() => rate.passed);
  class Users {
    @MultiCache(cache) async find(ids: number[]) {
      await cache.getOrSet('rate', loadRate);
      return ids;
    }
  }
  const users = new Users();
  const calls = [users.find([1, 2]), users.find([3, 4])];
  await settle();
  rate.open(1);
  await Promise.all(calls);
  expect(loadRate).toHaveBeenCalledOnce();
});

// Last, as `concurrency` has calls followed from then on.
it.each([{}, { concurrency: 1 }])(
  'lets an element need another of its batch: %j',
  async (options) => {
    expect(await tree({ 3: 2, 2: 1 }, options).paths([3, 2])).toEqual(['/1/2/3', '/1/2']);
  },
);
