import { inspect } from 'node:util';
import Keyv from 'keyv';
import KeyvStorage from 'tiercache/storages/keyv';
import { storageConformance } from 'tiercache/testing';
import { describe, expect, it, vi } from 'vitest';

/** Like a SQL table: short keys whose case does not count, and no way to iterate. */
function table(data = new Map<string, string>()) {
  const column = (key: string) => key.slice(0, 255).toLowerCase();
  return {
    data,
    get: async (key: string) => data.get(column(key)),
    set: async (key: string, value: string) => void data.set(column(key), value),
    delete: async (key: string) => data.delete(column(key)),
    clear: async () => data.clear(),
  };
}

function batchTable() {
  const store = table();
  return { ...store, getMany: (keys: string[]) => Promise.all(keys.map(store.get)) };
}

describe.each([
  ['a Map', () => new Keyv()],
  ['a store that cannot iterate', () => new Keyv(table())],
  [
    "getMany, in the namespace 'tiercache'",
    () => new Keyv(batchTable(), { namespace: 'tiercache' }),
  ],
])('conforms over %s', (_, makeKeyv) => {
  const keyv = makeKeyv();
  const cases = storageConformance(() => new KeyvStorage(keyv), {
    neighbour: () => new KeyvStorage(keyv, { keyPrefix: 'tiercache:other:' }),
    foreign: { write: () => keyv.set('session', 1), exists: () => keyv.get('session') },
  });
  for (const { name, run } of cases) it(name, run);
});

describe('clear()', () => {
  it('frees the space in a store that can iterate', async () => {
    const data = new Map();
    const storage = new KeyvStorage(new Keyv(data));
    await storage.setItem('a', 1);
    await storage.clear();
    expect([...data.keys()]).toEqual(['keyv:tiercache:~generation']);
  });

  it('is not undone by losing its marker', async () => {
    const store = table();
    const storage = new KeyvStorage(new Keyv(store));
    await storage.setItem('a', 1);
    await storage.clear();
    expect(store.data.delete('keyv:tiercache:~generation')).toBe(true);
    expect(await storage.getItem('a')).toBeUndefined();
    await storage.setItem('b', 2);
    expect(await storage.getItems(['a', 'b'])).toEqual({ b: 2 });
  });

  it('and a delete are not overtaken by earlier writes', async () => {
    const storage = new KeyvStorage(new Keyv(table()));
    await Promise.all([storage.setItem('a', 1), storage.clear()]);
    await Promise.all([storage.setItem('b', 1), storage.setItem('b', undefined)]);
    expect(await storage.getItems(['a', 'b'])).toEqual({});
  });
});

it("uses the Keyv's ttl only for a write that names none", async () => {
  vi.useFakeTimers();
  const storage = new KeyvStorage(new Keyv({ ttl: 1000 }));
  await storage.setItem('default', 1);
  await storage.setItem('forever', 1, { isCachedForever: true });
  vi.advanceTimersByTime(2000);
  expect(await storage.getItems(['default', 'forever'])).toEqual({ forever: 1 });
  vi.useRealTimers();
});

describe('a failing store', () => {
  const settings = [{}, { emitErrors: false }, { throwOnErrors: true }];
  it.each(settings)('rejects every call, with %j', async (options) => {
    const store = table();
    const storage = new KeyvStorage(new Keyv(store, options));
    await storage.setItem('a', 1);
    store.delete = () => Promise.reject(new Error('down'));
    await expect(storage.setItem('a', undefined)).rejects.toThrow(/failed to delete/);
    store.set = (_, value) => Promise.reject(new Error(`db://user:SECRET@host rejected ${value}`));
    const error = await storage.setItem('a', 'SECRET').catch((thrown) => thrown);
    expect(error.message).toMatch(/failed to write/);
    expect(inspect(error)).not.toContain('SECRET');
    await expect(storage.clear()).rejects.toThrow(/failed to write/);
    store.get = () => Promise.reject(new Error('down'));
    await expect(storage.getItem('a')).rejects.toThrow(/failed to read: down/);
  });

  it('rejects when the store only emits its error', async () => {
    const store = table();
    const keyv = new Keyv(store);
    const storage = new KeyvStorage(keyv);
    store.delete = async () => (keyv.emit('error', new Error('down')), false);
    await expect(storage.setItem('a', undefined)).rejects.toThrow(/failed to delete: down/);
    storage.close();
    expect(keyv.listeners('error')).toEqual([]);
  });

  it.each([table, batchTable])('with one damaged entry still gives the others', async (make) => {
    const store = make();
    const storage = new KeyvStorage(new Keyv(store));
    const report = vi.fn();
    storage.onProblem(report);
    await storage.setItem('a', 1);
    store.data.set([...store.data.keys()].at(-1)!, '{SECRET');
    await storage.setItem('b', 2);
    expect(await storage.getItems(['a', 'b'])).toEqual({ b: 2 });
    expect(report).toHaveBeenCalledOnce();
    expect(inspect(report.mock.calls)).not.toContain('SECRET');
  });
});

it('needs a Keyv', () => {
  expect(() => new KeyvStorage(new Map() as never)).toThrow(/must be a Keyv instance/);
});
