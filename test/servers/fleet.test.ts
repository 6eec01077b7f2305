// Whole caches, each in a "process" with a client and a memory tier of its own.
import { describe, expect, onTestFinished, test } from 'vitest';
import { Cache, CacheEvict, CachePut, ExpirationStrategy, MemoryStorage } from 'tiercache';
import { eventually, onEverySetup } from '../storages/redis/harness.js';
import {
  followingProcess,
  isSettled,
  olderProcess,
  pauseSweep,
} from '../storages/redis/processes.js';
import { gatedLoader, quietLogger } from '../support/gates.js';
import { lastRelease } from '../support/released.js';

const TAGGED = { tags: ['price'] };

onEverySetup((setup) => {
  async function start(options = {}) {
    const process = await followingProcess(setup, options);
    const tiers = [new MemoryStorage(), process.storage];
    const cache = new ExpirationStrategy(tiers, { logger: quietLogger(), storageTimeout: 10 });
    onTestFinished(() => cache.close());
    return Object.assign(cache, process);
  }

  describe('an outer entry does not keep a stale inner value', () => {
    let price: string;
    const pageOf = (cache, name: string, outer: object = TAGGED) =>
      cache.getOrSet(name, () => cache.getOrSet('price', async () => price, TAGGED), outer);

    test.each([
      ['a tag', (cache) => cache.invalidateTags(['price']), TAGGED],
      ['a clear', (cache) => cache.clear(), {}],
      ['a delete, with dependencies', (cache) => cache.deleteItem('price'), { dependencies: true }],
    ])('after %s that its process has not heard of', async (_, invalidate, outer) => {
      const [a, b] = [await start(), await start()];
      price = 'old';
      await pageOf(b, 'first', outer);
      b.messages.hold();
      price = 'new';
      await invalidate(a);
      await pageOf(b, 'second', outer);
      expect(await pageOf(a, 'second', outer)).toBe('new');
      b.messages.release();
      await eventually(async () => expect(await pageOf(b, 'second', outer)).toBe('new'));
    });

    test('when it is built behind a clear that is still running', async () => {
      const [a, b] = [await start(), await start()];
      price = 'old';
      await pageOf(b, 'first', {});
      price = 'new';
      const pause = pauseSweep(a.client, setup.isCluster ? 2 * setup.ports.length : 1);
      const cleared = a.clear();
      await pause.reached;
      const names = ['p', 'q', 'r', 's'];
      await Promise.all(names.map((name) => pageOf(b, name, {})));
      pause.resume();
      await cleared;
      for (const name of names) expect(await pageOf(a, name, {})).toBe('new');
    });

    test('when it is copied to memory while the prefix of its dependency is being deleted', async () => {
      const [a, b] = [await start(), await start()];
      price = 'old';
      await pageOf(b, 'another', { dependencies: true });
      await pageOf(a, 'outer', { dependencies: true });
      price = 'new';
      const pause = pauseSweep(a.client);
      const deleted = a.deleteByPrefix('price');
      await pause.reached;
      await eventually(() => expect(b.log.prefixes).toEqual(['price']));
      await b.getItem('outer');
      pause.resume();
      await deleted;
      await b.redis.catchUp!();
      expect(await pageOf(b, 'outer', { dependencies: true })).toBe('new');
    });

    test('after a delete of its dependency by release 0.2', async () => {
      const [a, older] = [await start(), (await olderProcess(setup.target)).cache()];
      price = 'old';
      await pageOf(a, 'page', { dependencies: true });
      price = 'new';
      expect(await pageOf(await start(), 'page', { dependencies: true })).toBe('old');
      await older.deleteItem('price');
      expect(await pageOf(await start(), 'page', { dependencies: true })).toBe('new');
    });
  });

  test('with waitForPeers, the next read in any process is fresh', async () => {
    const options = { waitForPeers: true, broadcastTimeout: '2 min' };
    const [a, b] = [await start(options), await start(options)];
    for (const invalidate of [
      () => a.deleteItem('k'),
      () => a.invalidateTags(['price']),
      () => a.deleteByPrefix('k'),
    ]) {
      await a.deleteItem('k');
      await b.getOrSet('k', async () => 'old', TAGGED);
      b.messages.hold();
      const done = Promise.resolve(invalidate());
      await b.messages.whenHeld(2);
      expect(await isSettled(done, a.storage)).toBe(false);
      b.messages.release();
      await done;
      expect(await b.getOrSet('k', async () => 'new')).toBe('new');
    }
  });

  test("a slow put does not replace another process's later write", async () => {
    const [a, b] = [await start(), await start()];
    const slow = gatedLoader();
    class Shop {
      @Cache(a) async get(_id: number) {
        return 'loaded';
      }
      @CachePut('get', (id: number) => [id]) put(_id: number) {
        return slow.load();
      }
    }
    const put = new Shop().put(1);
    await slow.started;
    await eventually(async () => expect((await setup.names()).join()).toContain('!lease'));
    a.messages.hold();
    await b.setItem('Shop:get:[1]', 'later');
    slow.finish('earlier');
    await put;
    expect(await a.storage.getItem('Shop:get:[1]')).toBeUndefined();
  });

  test('evicting a method stops scanning, and still reaches what release 0.2 has written', async () => {
    const cache = await start();
    let row = 0;
    const shopOn = (cache, { Cache, CacheEvict }) => {
      class Shop {
        @Cache(cache) async get(_id: number) {
          return row;
        }
        @CacheEvict('get') async update() {
          row++;
        }
      }
      return Shop;
    };
    const shop = new (shopOn(cache, { Cache, CacheEvict }))();
    await shop.update();
    const scans = await setup.calls('scan');
    for (let n = 0; n < 3; n++) {
      expect(await shop.get(1)).toBe(row);
      await shop.update();
    }
    expect(await setup.calls('scan')).toBe(scans);

    const getInOlder = async () => {
      const older = (await olderProcess(setup.target)).cache();
      const Older = shopOn(older, lastRelease());
      return new Older().get(2).finally(() => older.close());
    };
    // On a Cluster it may hear the last eviction only while it loads, and then stores nothing.
    await eventually(async () => {
      await getInOlder();
      expect(await setup.names()).toContain('tiercache:Shop:get:[2]');
    });
    await shop.update();
    expect(await getInOlder()).toBe(row);
  });
});
