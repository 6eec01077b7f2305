import { createHash, randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import DefaultExport, { MemcachedStorage } from 'tiercache/storages/memcached';
import { storageConformance } from 'tiercache/testing';
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { hasMemcached, startMemcached, type ITestServer } from '../../support/servers.js';
import { itemsOf, locationOf, numbered, open, rawClient, server } from './harness.js';

const DAY = 86_400;
const MARKER = `tiercache#${createHash('sha256').update('["tiercache:"]').digest('hex')}`;
const refusal = { name: 'CacheRefusalError' };

afterEach(() => void vi.restoreAllMocks());

describe('MemcachedStorage options', () => {
  it('is the default export too', () => expect(DefaultExport).toBe(MemcachedStorage));

  it.each([
    [undefined, /object of options/],
    [{}, /location must be/],
    [{ location: '' }, /location must be/],
    [{ location: [] }, /location must be/],
    [{ location: { host: 'cache', port: 1 } }, /location must be/],
    [{ location: 'cache:99999' }, /location must be/],
    [{ location: 'memcached://me:secret@cache:1' }, /location must be .* "\*\*\*@cache:1"/],
    [{ location: 'cache:1', options: { timeout: '5s' } }, /options.timeout must be/],
    [{ location: 'cache:1', options: { namespace: 'a b' } }, /options.namespace must be/],
    [{ location: 'cache:1', keyPrefix: 1 }, /keyPrefix must be/],
    [{ client: {} }, /client must be/],
  ])('rejects %j', (options, message) => {
    expect(() => new MemcachedStorage(options as never)).toThrow(message);
  });
});

describe.skipIf(!hasMemcached)('MemcachedStorage conformance', () => {
  let servers: ITestServer[];
  beforeAll(async () => void (servers = await Promise.all([1, 2].map(() => startMemcached()))));
  afterAll(() => Promise.all(servers.map((each) => each.stop())));

  describe.each([
    ['one server', 1, {}],
    ['two servers, encrypted', 2, { compress: true, encryption: { keys: [randomBytes(32)] } }],
    ['no prefix', 1, { keyPrefix: '', ownsDatabase: true, options: { namespace: 'app:' } }],
  ])('%s', (_, count, options) => {
    const location = () => servers.slice(0, count).map(locationOf);
    const cases = storageConformance(
      () => new MemcachedStorage({ location: location(), ...options }),
      {
        neighbour: () => new MemcachedStorage({ location: location(), keyPrefix: 'other:' }),
        foreign: {
          write: () => rawClient(location()).set('foreign', 'kept'),
          exists: () => rawClient(location()).get('foreign'),
        },
      },
    );
    for (const { name, run } of cases) it(name, run);
  });
});

describe.skipIf(!hasMemcached)('MemcachedStorage', () => {
  it('keeps any two keys apart, under any prefix', async () => {
    const target = await server();
    const text = fc.string({ unit: fc.constantFrom(...'a$& \r\n\0é#', '\ud800', '\ud801') });
    const keys = fc.uniqueArray(fc.tuple(text, fc.constantFrom('', 'x'.repeat(238))), {
      selector: (parts) => parts.join(''),
    });
    const property = fc.asyncProperty(text, keys, async (keyPrefix, parts) => {
      const storage = open(target, { keyPrefix });
      const all = parts.map((pair) => pair.join(''));
      await storage.setItems(itemsOf(all));
      expect(await Promise.all(all.map((key) => storage.getItem(key)))).toEqual(all);
    });
    await fc.assert(property, { seed: 1, numRuns: 60 });
  });

  it('keeps values that look like the protocol', async () => {
    const codec = { encode: String, decode: String };
    const target = await server();
    for (const keyPrefix of ['p:', '']) {
      const storage = open(target, { codec, keyPrefix });
      for (const value of ['END', '\r\nEND\r\n', 'VALUE a 0 1\r\n', '\\\n', 'a \t']) {
        await storage.setItem('key', value, { ttl: 60 });
        expect(await storage.getItem('key')).toBe(value);
      }
    }
  });

  it('reads the keys of one tick along with the marker, and takes a cold burst', async () => {
    const target = await server();
    const raw = rawClient(locationOf(target));
    const keys = numbered(1000);
    const connections = await raw.stat('total_connections');
    const [writer, reader] = [open(target), open(target)];
    await Promise.all(keys.map((key) => writer.setItem(key, key)));

    const before = await raw.stat('cmd_get');
    expect(await Promise.all(keys.map((key) => reader.getItem(key)))).toEqual(keys);
    // The server counts keys: two requests of 500, with one marker each.
    expect((await raw.stat('cmd_get')) - before).toBe(1002);
    expect((await raw.stat('total_connections')) - connections).toBe(2);
  });

  it('applies writes and clears in the order of the calls', async () => {
    const storage = open(await server());
    await Promise.all([storage.setItem('cleared', 1), storage.clear()]);
    await Promise.all([
      storage.setItem('deleted', 1),
      ...numbered(1200).map((content) => storage.setItem('last', content)),
      storage.setItem('deleted', undefined),
    ]);
    expect(await storage.getItems(['cleared', 'deleted', 'last'])).toEqual({ last: 'key1199' });
  });

  describe.each(['p:', ''])('lifetimes with keyPrefix %j', (keyPrefix) => {
    it.each([0.25, 1.5, 30 * DAY - 1, 30 * DAY, 40 * DAY, 36_500 * DAY])('%d s', async (ttl) => {
      const storage = open(await server(), { keyPrefix });
      const start = Date.now();
      const now = vi.spyOn(Date, 'now').mockReturnValue(start);
      await storage.setItem('key', 'value', { ttl });
      now.mockReturnValue(start + ttl * 1000 - 1);
      expect(await storage.getItem('key')).toBe('value');
      expect(await storage.remainingLife(['key', 'missing'])).toEqual([1, undefined]);
      now.mockReturnValue(start + ttl * 1000);
      expect(await storage.getItem('key')).toBeUndefined();
    });
  });

  it('has the server drop expired entries', async () => {
    const target = await server();
    const raw = rawClient(locationOf(target));
    await open(target).setItem('key', 1, { ttl: 0.1 });
    await sleep(150);
    expect(await raw.get('tiercache:key')).toBeDefined();
    await expect.poll(() => raw.get('tiercache:key'), { timeout: 10_000 }).toBeUndefined();
  });

  describe('clear', () => {
    it("is seen by another instance's next read and write, and flushes nothing", async () => {
      const target = await server();
      const [one, other] = [open(target), open(target)];
      await Promise.all([one.setItem('a', 1), other.setItem('b', 2)]);
      expect(await other.getItems(['a', 'b'])).toEqual({ a: 1, b: 2 });
      await one.clear();
      expect(await other.getItems(['a', 'b'])).toEqual({});
      await other.setItem('a', 3);
      expect(await one.getItem('a')).toBe(3);
      expect(await rawClient(locationOf(target)).stat('cmd_flush')).toBe(0);
    });

    it.each(['lost', 'overwritten'])('revives nothing when the marker is %s', async (fate) => {
      const target = await server();
      const [storage, raw] = [open(target), rawClient(locationOf(target))];
      await storage.setItem('old', 1);
      await storage.clear();
      expect(await (fate === 'lost' ? raw.del(MARKER) : raw.set(MARKER, 'x y'))).toBe(true);
      expect(await storage.getItem('old')).toBeUndefined();
      await storage.setItem('new', 2);
      expect(await storage.getItems(['old', 'new'])).toEqual({ new: 2 });
      expect(storage.reported).toEqual([]);
    });
  });

  describe('size', () => {
    it('refuses a large value unsent, removes the old one and writes the rest', async () => {
      const target = await server();
      const storage = open(target);
      await storage.setItem('large', 'old');
      const items = [{ key: 'large', content: 'é'.repeat(2 ** 19) }, ...itemsOf(['a'])];
      await expect(storage.setItems(items)).rejects.toMatchObject(refusal);
      expect(await storage.getItems(['large', 'a'])).toEqual({ a: 'a' });
      expect(await rawClient(locationOf(target)).stat('bytes_read')).toBeLessThan(10_000);
    });

    it('stores the largest value that it accepts', async () => {
      const storage = open(await server());
      const error = await storage.setItem('key', 'x'.repeat(2 ** 20)).catch((e: Error) => e);
      const [size, room] = /(\d+) bytes, and (\d+) fit/.exec(String(error))!.slice(1).map(Number);
      await storage.setItem('key', 'x'.repeat(2 ** 20 - size + room));
      expect(await storage.getItem('key')).toHaveLength(2 ** 20 - size + room);
    });

    it("follows maxValue, and stays up when the server's limit is lower", async () => {
      const storage = open(await server(['-I', '2m']), { options: { maxValue: 2 ** 22 } });
      await storage.setItem('key', 'x'.repeat(1_500_000));
      await expect(storage.setItem('key', 'x'.repeat(3_000_000))).rejects.toMatchObject(refusal);
      expect(await storage.getItem('key')).toBeUndefined();
    });
  });

  it('reports a damaged entry as a miss that fails no other', async () => {
    const target = await server();
    const [storage, raw] = [open(target), rawClient(locationOf(target))];
    await storage.setItems(itemsOf(['a', 'b', 'c']));
    await raw.set('tiercache:a', { secret: 1 });
    await raw.set('tiercache:b', `${await raw.get('tiercache:b')}secret`);
    expect(await storage.getItems(['a', 'b', 'c'])).toEqual({ c: 'c' });
    expect(storage.reported).toHaveLength(2);
    expect(storage.reported.join()).not.toContain('secret');
  });

  it("takes a client's servers and namespace, and leaves it open", async () => {
    const raw = rawClient(locationOf(await server()), { namespace: 'app:' });
    const end = vi.spyOn(raw.client, 'end');
    const storage = new MemcachedStorage({ client: raw.client });
    const write = storage.setItem('key', 'value');
    storage.end();
    await Promise.all([write, storage.close()]);
    expect(await raw.get('tiercache:key')).toContain('"value"');
    expect(end).not.toHaveBeenCalled();
    await expect(storage.getItem('key')).rejects.toThrow('closed');
  });

  describe("with keyPrefix ''", () => {
    const entry = { meta: { ttl: 60_000, createdAt: 1 }, content: { name: 'é' } };

    it('shares entries with @node-ts-cache over several servers', async () => {
      const targets = [await server(), await server()];
      const location = targets.map(locationOf);
      const [storage, raw] = [open(targets[0], { location, keyPrefix: '' }), rawClient(location)];
      for (const key of numbered(10).flatMap((key) => [`é:["${key}"]`, key.repeat(100)])) {
        await raw.set(key, JSON.stringify(entry));
        expect(await storage.getItem(key)).toEqual(entry);
        await storage.setItem(key, { meta: false, content: 1 }, { ttl: 60 });
        expect(JSON.parse(await raw.get(key))).toEqual({ meta: false, content: 1 });
      }
    });

    it.each(['plain text', 'two\r\nlines', ''])('reads the bare string %j', async (text) => {
      const target = await server();
      await rawClient(locationOf(target)).set('key', text);
      expect(await open(target, { keyPrefix: '' }).getItem('key')).toBe(text);
    });

    it('clears only with ownsDatabase, and then deletes without a flush', async () => {
      const target = await server();
      const raw = rawClient(locationOf(target));
      const storage = open(target, { keyPrefix: '' });
      await raw.set('é%41', '1');
      await storage.setItems(itemsOf(numbered(5000)));
      await expect(storage.clear()).rejects.toMatchObject(refusal);
      expect(await storage.getItem('é%41')).toBe(1);

      const owner = open(target, { keyPrefix: '', ownsDatabase: true });
      await Promise.all([owner.clear(), owner.clear()]);
      expect([await raw.stat('curr_items'), await raw.stat('cmd_flush')]).toEqual([0, 0]);
    });
  });
});
