import { describe, expect, onTestFinished, test } from 'vitest';
import { keyVersionOf } from '../../../src/storage/shapes.js';
import type { RedisFamilyStorage } from '../../support/redis-clients.js';
import { clientFor, LOCKED, onEverySetup, PLAIN, problemsOf, sorted, WATCHING } from './harness.js';
import { begin, olderProcess } from './processes.js';

const invalidateTag = (storage: RedisFamilyStorage, key: string) =>
  storage.coordinator.write([{ key, content: undefined, isTag: true }]);

const ODD_KEYS = ['', '{', '}', '{}', 'a{b}c', 'f:[{},{"a":1}]', '}{x}', '!x', '\ud800', 'é😀'];

onEverySetup((setup) => {
  test('a write behind a script that the server has lost runs once', async () => {
    const storage = setup.storage();
    const { coordinator } = storage;
    const load = async () => {
      const [lease] = await coordinator.lease(['k'], PLAIN);
      return [{ key: 'k', content: 'loaded', lease: lease! }];
    };
    // Enough commits for the next to be sent by its hash.
    for (let n = 0; n < 20; n++) await coordinator.commit(await load());
    const writes = await load();
    await setup.everywhere('script', 'flush');
    await Promise.all([coordinator.commit(writes), storage.setItem('k', 'set')]);
    expect([await storage.getItem('k'), await setup.calls('publish')]).toEqual(['set', 1]);
  });

  describe('leases', () => {
    test('a load is stored once, and leaves nothing behind', async () => {
      const storage = setup.storage();
      const [first, second] = [await begin(storage, 'k'), await begin(storage, 'k')];
      const [set] = await setup.names();
      expect(await setup.command('pttl', set)).toBeGreaterThan(14 * 60_000);
      expect([await first('a'), await first('again')]).toEqual([true, false]);
      second.release();
      expect(await storage.getItem('k')).toBe('a');
      expect(await setup.names()).toEqual(['tiercache:k']);
      expect((await storage.remainingLife(['k']))[0]).toBeLessThanOrEqual(60_000);
    });

    test("every kind of invalidation voids another process's lease", async () => {
      const [loader, other] = [setup.storage(), setup.storage()];
      const invalidations = [
        () => other.setItem('user:1', undefined),
        () => other.setItem('user:1', 'new'),
        () => other.coordinator.write([{ key: 'user:1', content: undefined }]),
        () => other.coordinator.deleteByPrefix('user:'),
        () => other.coordinator.revoke('user:'),
        () => other.clear(),
      ];
      for (const invalidate of invalidations) {
        const commit = await begin(loader, 'user:1', LOCKED);
        await invalidate();
        expect((await setup.names()).filter((name) => name.includes('!'))).toEqual([]);
        expect(await commit('old')).toBe(false);
        expect(await loader.getItem('user:1')).not.toBe('old');
      }
    });

    test('revoke spares values, and leases under other prefixes', async () => {
      const storage = setup.storage();
      await storage.setItem('a:1', 1);
      const commit = await begin(storage, 'b:a:1');
      await storage.coordinator.revoke('a:');
      expect([await commit(2), await storage.getItem('a:1')]).toEqual([true, 1]);
    });

    test.each([
      ['', 'p:'],
      ['', '{p}:'],
      ['', '{}:'],
      ['', 'p{'],
      ['c{', '}x'],
      ['c{a', 'p'],
    ])('any key is fenced under the prefixes %j and %j', async (clientPrefix, keyPrefix) => {
      const client = clientFor(setup.kind, setup.target, { keyPrefix: clientPrefix });
      const storage = client.storage({ keyPrefix });
      await client.ready();
      const beginAll = () => Promise.all(ODD_KEYS.map((key) => begin(storage, key, LOCKED)));
      const voided = await beginAll();
      await storage.clear();
      for (const commit of voided) expect(await commit('old')).toBe(false);
      await Promise.all((await beginAll()).map((commit, index) => commit(index)));
      expect(await storage.coordinator.read(ODD_KEYS)).toEqual(ODD_KEYS.map((_, index) => index));
      expect(await setup.names()).toHaveLength(ODD_KEYS.length);
    });

    test('a value that cannot be stored is reported and fails no other', async () => {
      const storage = setup.storage({ maxValueBytes: 100 });
      const problems = problemsOf(storage);
      await storage.setItem('big', 'old');
      const [big, small] = [await begin(storage, 'big'), await begin(storage, 'small')];
      expect(await Promise.all([big('x'.repeat(200)), small(1)])).toEqual([true, true]);
      expect(await setup.names()).toEqual(['tiercache:small']);
      expect(problems.map(({ name }) => name)).toEqual(['CacheRefusalError']);
    });
  });

  describe('locks', () => {
    const ask = async ({ coordinator }: RedisFamilyStorage) =>
      (await coordinator.lease(['k'], LOCKED))[0];

    test('one asker holds the lock until it commits', async () => {
      const [holder, waiter] = [setup.storage(), setup.storage()];
      const commit = await begin(holder, 'k', LOCKED);
      expect(await ask(waiter)).toBeUndefined();
      await commit(1);
      expect(await setup.names()).toEqual(['tiercache:k']);
    });

    test('a release frees all waiters at once', async () => {
      const [holder, waiter] = [setup.storage(), setup.storage()];
      (await begin(holder, 'k', LOCKED)).release();
      expect(await Promise.all([ask(holder), ask(holder)])).not.toContain(undefined);
      expect(await ask(waiter)).toBeDefined();
    });

    test('an expired lock goes to one waiter, and its old holder cannot free it', async () => {
      const [holder, waiter] = [setup.storage(), setup.storage()];
      const old = await begin(holder, 'k', LOCKED);
      await setup.command(
        'del',
        (await setup.names()).find((name) => name.includes('!lock'))!,
      );
      expect((await Promise.all([ask(waiter), ask(waiter)])).filter(Boolean)).toHaveLength(1);
      old.release();
      expect(await ask(holder)).toBeUndefined();
    });
  });

  describe('tags', () => {
    test('a version is made once, lives as long as the longest claim, and can be deleted', async () => {
      const [a, b] = [setup.storage({ compress: true }), setup.storage()];
      const [[first], [second]] = await Promise.all([
        a.coordinator.claimTags(['t'], 50_000),
        b.coordinator.claimTags(['t'], 1000),
      ]);
      expect([second, await setup.command('get', 'tiercache:t')]).toEqual([first, first]);
      expect(await b.coordinator.readTags(['t', 'none'])).toEqual([first, undefined]);
      expect((await a.remainingLife(['t']))[0]).toBeGreaterThan(40_000);
      await a.coordinator.claimTags(['t'], Infinity);
      await a.coordinator.claimTags(['t'], 1000);
      expect(await a.remainingLife(['t'])).toEqual([Infinity]);
      await invalidateTag(b, 't');
      expect(await setup.names()).toEqual([]);
      expect(await a.coordinator.claimTags(['t'], 1000)).not.toEqual([first]);
    });

    test('a tag that is invalidated during a load voids that load and no other', async () => {
      const [loader, other] = [setup.storage(), setup.storage()];
      const voided = await begin(loader, 'voided', WATCHING);
      const unrelated = await begin(loader, 'unrelated', WATCHING);
      const released = await begin(loader, 'released', WATCHING);
      await invalidateTag(other, 't');
      const later = await begin(loader, 'later', WATCHING);
      released.release();
      const results = [voided(1, ['u', 't']), unrelated(2, ['u']), later(3, ['t'])];
      expect(await Promise.all(results)).toEqual([false, true, true]);
      await expect.poll(setup.names).toEqual(['tiercache:later', 'tiercache:unrelated']);
    });

    test('loads of one tick that share tags each get their own answer', async () => {
      const storage = setup.storage({ keyPrefix: '{p}' });
      const { coordinator } = storage;
      const loads = await Promise.all(['a', 'b', 'c'].map((key) => begin(storage, key, WATCHING)));
      const claims = [
        coordinator.claimTags(['t', 'u'], 1000),
        coordinator.claimTags(['u'], 50_000),
      ];
      const [[t, u], again] = await Promise.all(claims);
      expect([again, t === u]).toEqual([[u], false]);
      expect((await storage.remainingLife(['u']))[0]).toBeGreaterThan(40_000);
      await invalidateTag(storage, 't');
      const reads = [coordinator.readTags(['u', 't']), coordinator.readTags(['u'])];
      expect(await Promise.all(reads)).toEqual([[u, undefined], [u]]);
      const tagKeys = [['t', 'u'], ['u'], ['t']];
      const stored = await Promise.all(loads.map((commit, at) => commit(at, tagKeys[at])));
      expect(stored).toEqual([false, true, false]);
    });

    test('a watch record that is lost or overflows refuses the write', async () => {
      const storage = setup.storage({ keyPrefix: '{p}' });
      const lost = await begin(storage, 'k', WATCHING);
      expect(await setup.command('pttl', '{p}!watch')).toBeGreaterThan(0);
      await setup.command('del', '{p}!watch');
      const overflowed = await begin(storage, 'k', WATCHING);
      expect(await lost(1, ['t'])).toBe(false);
      const keys = Array.from({ length: 10_000 }, (_, index) => `other${index}`);
      await storage.coordinator.write(
        keys.map((key) => ({ key, content: undefined, isTag: true })),
      );
      expect(await setup.command('exists', '{p}!watch')).toBe(0);
      expect(await overflowed(1, ['t'])).toBe(false);
    });
  });

  describe('key versions', () => {
    const VERSION = keyVersionOf('user:1');

    test('every invalidation of the key drops its version, by either release', async () => {
      const { coordinator } = setup.storage();
      for (const other of [setup.storage(), (await olderProcess(setup.target)).storage]) {
        for (const invalidate of [
          () => other.setItem('user:1', undefined),
          () => other.setItem('user:1', 'new'),
          () => other.coordinator.deleteByPrefix('user:'),
          () => other.clear(),
        ]) {
          const claimed = await coordinator.claimTags(['tag', VERSION], 60_000);
          await other.setItem('user:2', 1);
          expect(await coordinator.readTags([VERSION, 'tag'])).toEqual(claimed.toReversed());
          await invalidate();
          expect(await coordinator.readTags([VERSION])).toEqual([undefined]);
          expect(await coordinator.claimTags([VERSION], 60_000)).not.toEqual([claimed[1]]);
        }
      }
    });

    test.each([3_600_000, Infinity])('loads leave it, and its life of %d ms', async (life) => {
      const storage = setup.storage();
      const before = await begin(storage, 'user:1');
      const claimed = await storage.coordinator.claimTags([VERSION], life);
      const [name] = await setup.names();
      const after = await begin(storage, 'user:1', LOCKED);
      expect([await before(1), await after(2)]).toEqual([true, true]);
      expect(await storage.coordinator.claimTags([VERSION], 1000)).toEqual(claimed);
      const left = await setup.command('pttl', name);
      expect(left === -1 ? Infinity : left).toBeGreaterThanOrEqual(life - 60_000);
      const older = await begin((await olderProcess(setup.target)).storage, 'user:1');
      expect(await older(3)).toBe(true);
      expect(await storage.coordinator.readTags([VERSION])).toEqual(claimed);
      expect(await sorted(storage.keys())).toEqual(['user:1']);
    });
  });

  describe('replace', () => {
    test('it stores while its lease holds, and voids the loads of others', async () => {
      const [storage, other] = [setup.storage(), setup.storage()];
      const [put, load] = [await begin(storage, 'k'), await begin(other, 'k', LOCKED)];
      expect([await put.replace('put'), await load('loaded')]).toEqual([true, false]);
      expect([await other.getItem('k'), await setup.names()]).toEqual(['put', ['tiercache:k']]);
    });

    test('it deletes after a later write of its key or an invalidation of its tag', async () => {
      const [storage, other] = [setup.storage(), setup.storage()];
      const [overtaken, tagged] = [await begin(storage, 'a'), await begin(storage, 'b', WATCHING)];
      const twins = [await begin(storage, 'c'), await begin(storage, 'c')];
      await other.setItem('a', 'later');
      await invalidateTag(other, 't');
      const results = [overtaken.replace(1), tagged.replace(2, ['t'])];
      results.push(...twins.map((twin) => twin.replace(3)));
      expect(await Promise.all(results)).toEqual([false, false, false, false]);
      await expect.poll(setup.names).toEqual([]);
    });
  });

  describe('readAndLease', () => {
    test('only a key without a value is leased, and that lease is fenced', async () => {
      const storage = setup.storage();
      const { coordinator } = storage;
      await storage.setItem('hit', new Uint8Array([0, 255]));
      await begin(setup.storage(), 'locked', LOCKED);
      const keys = ['hit', 'stored', 'voided', 'locked'];
      const request = { lock: true, watchTags: true };
      const { values, leases } = await coordinator.readAndLease!(keys, request);
      expect(values).toEqual([new Uint8Array([0, 255]), undefined, undefined, undefined]);
      expect(leases!.map((lease) => lease?.key)).toEqual([
        undefined,
        'stored',
        'voided',
        undefined,
      ]);
      await storage.setItem('voided', undefined);
      const writes = [1, 2].map((at) => ({ key: keys[at], content: at, lease: leases![at]! }));
      expect(await coordinator.commit(writes)).toEqual([true, false]);
      await expect
        .poll(async () => (await setup.names()).filter((name) => !name.endsWith('locked')))
        .toEqual(['tiercache:hit', 'tiercache:stored']);
    });

    test('a full server still answers the read', async () => {
      const storage = setup.storage();
      await storage.setItem('{k}hit', 1);
      await setup.everywhere('config', 'set', 'maxmemory', 1);
      onTestFinished(async () => void (await setup.everywhere('config', 'set', 'maxmemory', 0)));
      expect(await storage.coordinator.readAndLease!(['{k}hit', '{k}miss'], WATCHING)).toEqual({
        values: [1, undefined],
        leases: [undefined, undefined],
      });
    });
  });
});
