import fc from 'fast-check';
import { compressSync } from 'snappy';
import { describe, expect, test } from 'vitest';
import { storageConformance } from 'tiercache/testing';
import { clientFor, onEverySetup, PLAIN, problemsOf, sorted } from './harness.js';

const range = (length: number) => Array.from({ length }, (_, index) => `k${index}`);

onEverySetup((setup) => {
  describe('conformance', () => {
    const cases = storageConformance(() => setup.client.storage(), {
      neighbour: () => setup.client.storage({ keyPrefix: 'neighbour:' }),
      foreign: {
        write: () => setup.command('set', 'foreign', 'data'),
        exists: () => setup.command('exists', 'foreign'),
      },
    });
    for (const { name, run } of cases) test(name, run);
  });

  describe('batching', () => {
    test('the calls of one tick share one command of each kind', async () => {
      const storage = setup.storage({ keyPrefix: '{one-slot}' });
      const { coordinator } = storage;
      await Promise.all(
        range(100).map(async (key) => {
          const written = storage.setItem(key, key);
          // A call that comes some microtasks later is still in the tick.
          if (key.length === 3) await Promise.resolve();
          expect(await storage.getItem(key)).toBe(key);
          await written;
        }),
      );
      expect([await setup.calls('mget'), await setup.calls('eval')]).toEqual([1, 1]);
      const leases = await Promise.all(range(100).map((key) => coordinator.lease([key], PLAIN)));
      await Promise.all(
        leases.map(([lease]) =>
          coordinator.commit([{ key: lease!.key, content: 1, lease: lease! }]),
        ),
      );
      expect(await setup.calls('eval')).toBe(3);
    });

    test('a huge batch goes out in chunks', async () => {
      const storage = setup.storage({ keyPrefix: '{one-slot}' });
      const keys = range(5000);
      await storage.setItems(keys.map((key) => ({ key, content: key })));
      expect(await storage.coordinator.read(keys)).toEqual(keys);
      expect([await setup.calls('mget'), await setup.calls('eval')]).toEqual([5, 20]);
    });

    test('calls that are not awaited keep their order on a key', async () => {
      const storage = setup.storage();
      const call = fc.tuple(
        fc.constantFrom('a', 'b', 'c'),
        fc.constantFrom('get', 'set', 'delete'),
      );
      const model = new Map<string, number | undefined>();
      const inOrder = fc.asyncProperty(fc.array(call, { maxLength: 20 }), async (calls) => {
        const checks = calls.map(([key, action], index) => {
          if (action === 'get') return expect(storage.getItem(key)).resolves.toBe(model.get(key));
          model.set(key, action === 'set' ? index : undefined);
          return storage.setItem(key, model.get(key));
        });
        await Promise.all(checks);
      });
      await fc.assert(inOrder, { seed: 1, numRuns: 40 });
    });
  });

  describe('keys', () => {
    test('a prefix is literal text, and covers escaped keys but no bookkeeping', async () => {
      const storage = setup.storage({ keyPrefix: 'p[*]:' });
      const keys = ['a*', 'a*1', 'ab', 'xa*', 'a*\ud800', 'a*\ufffd', 'a*\ufffd\udc00', '😀'];
      keys.push('!', '!watch', '!lease:ab', '!key::!', '[a]\\');
      await storage.setItems(keys.map((key) => ({ key, content: key })));
      await storage.coordinator.lease(['ab'], { lock: true, watchTags: true });
      expect(await storage.coordinator.read(keys)).toEqual(keys);
      for (const prefix of ['', 'a*', '!', '!l', '[a]\\', '\ud83d', 'a*\ud800', 'a*\ufffd']) {
        const expected = keys.filter((key) => key.startsWith(prefix));
        expect(await sorted(storage.keys(prefix))).toEqual(expected.sort());
      }
      await storage.coordinator.deleteByPrefix('a*');
      const left = keys.filter((key) => !key.startsWith('a*'));
      expect(await sorted(storage.keys())).toEqual(left.sort());
    });

    test('keys() and clear() cover every primary, without KEYS or FLUSH', async () => {
      const storage = setup.storage();
      const keys = range(1500);
      await storage.setItems(keys.map((key) => ({ key, content: 1 })));
      await setup.command('set', 'foreign', 'data');
      expect(await setup.everywhere('dbsize')).not.toContain(0);
      expect(await sorted(storage.keys())).toEqual(keys.sort());
      let answers = 0;
      await storage.coordinator.deleteByPrefix('', () => answers++);
      expect(answers).toBeGreaterThan(3);
      expect(await setup.calls('(?:keys|flushall|flushdb)')).toBe(0);
      expect(await setup.names()).toEqual(['foreign']);
    });

    test.runIf(setup.kind.hasKeyPrefix)("the client's own prefix comes first", async () => {
      const client = clientFor(setup.kind, setup.target, { keyPrefix: 'app:' });
      const storage = client.storage();
      await client.ready();
      await setup.storage().setItem('k', 'unprefixed');
      await storage.setItem('k', 1);
      expect(await setup.names()).toEqual(['app:tiercache:k', 'tiercache:k']);
      expect([await storage.getItem('k'), await sorted(storage.keys())]).toEqual([1, ['k']]);
      await storage.clear();
      expect(await setup.names()).toEqual(['tiercache:k']);
    });

    test("with keyPrefix '', clear() needs ownsDatabase", async () => {
      await setup.command('set', 'foreign', 'data');
      await expect(setup.storage({ keyPrefix: '' }).clear()).rejects.toMatchObject({
        name: 'CacheRefusalError',
      });
      expect(await setup.names()).toEqual(['foreign']);
      await setup.storage({ keyPrefix: '', ownsDatabase: true }).clear();
      expect(await setup.names()).toEqual([]);
    });

    test('a key of another type is a miss, and can be overwritten', async () => {
      const storage = setup.storage();
      await setup.command('rpush', 'tiercache:k', 'item');
      expect(await storage.getItem('k')).toBeUndefined();
      await storage.setItem('k', 1);
      expect(await storage.getItem('k')).toBe(1);
    });
  });

  describe('values', () => {
    test('maxAge is the lifetime of a write that names none', async () => {
      const [daily, endless] = [setup.storage(), setup.storage({ maxAge: 0 })];
      await daily.setItem('default', 1);
      await daily.setItem('longer', 1, { ttl: 100_000 });
      await daily.setItem('forever', 1, { isCachedForever: true });
      await endless.setItem('endless', 1);
      const lives = await daily.remainingLife(['default', 'longer', 'forever', 'endless', 'none']);
      const minutes = lives.map((life) => life && Math.ceil(life / 60_000));
      expect(minutes).toEqual([1440, 1667, Infinity, Infinity, undefined]);
      expect([daily.maxAge, endless.maxAge]).toEqual([86_400, 0]);
    });

    test("with keyPrefix '', entries of @node-ts-cache are read, plain or Snappy", async () => {
      const entry = { meta: { ttl: 60_000, createdAt: Date.now() }, content: { id: 1 } };
      await setup.command('set', 'plain', JSON.stringify(entry));
      await setup.command('set', 'forever', '{"meta":false,"content":1}');
      await setup.command('set', 'snappy', compressSync(JSON.stringify(entry)));
      const items = await setup.storage({ keyPrefix: '' }).getItems(['plain', 'forever', 'snappy']);
      expect(items).toEqual({ plain: entry, forever: { meta: false, content: 1 }, snappy: entry });
    });

    test('entries stay readable when compression is turned on or off', async () => {
      const [on, off] = [setup.storage({ compress: true }), setup.storage()];
      const value = 'é'.repeat(5000);
      await Promise.all([on.setItem('on', value), off.setItem('off', value)]);
      expect(await setup.command('strlen', 'tiercache:on')).toBeLessThan(1000);
      expect([await off.getItem('on'), await on.getItem('off')]).toEqual([value, value]);
    });

    test('encryption rotates keys, and a foreign entry is a reported miss', async () => {
      const [oldKey, newKey] = [new Uint8Array(32).fill(1), new Uint8Array(32).fill(2)];
      const rotated = setup.storage({ keyPrefix: '{p}', encryption: { keys: [newKey, oldKey] } });
      const problems = problemsOf(rotated);
      const old = setup.storage({ keyPrefix: '{p}', encryption: { keys: [oldKey] } });
      await old.setItems(['k', 'tampered'].map((key) => ({ key, content: 'secret' })));
      expect(await setup.command('get', '{p}k')).not.toContain('secret');
      await setup.command('copy', '{p}k', '{p}swapped');
      await setup.command('append', '{p}tampered', 'x');
      await setup.command('set', '{p}plain', '"forged"');
      const values = await rotated.coordinator.read(['swapped', 'tampered', 'plain', 'k']);
      expect(values).toEqual([undefined, undefined, undefined, 'secret']);
      expect(problems).toHaveLength(3);
    });
  });
});
