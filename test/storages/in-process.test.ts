import LRUStorage from 'tiercache/storages/lru';
import NodeCacheStorage from 'tiercache/storages/node-cache';
import { storageConformance } from 'tiercache/testing';
import { afterEach, describe, expect, it, vi } from 'vitest';

/** Lets time pass without letting a timer fire. */
const block = (ms: number) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

afterEach(() => vi.useRealTimers());

describe.each([
  ['LRUStorage', (ttl?: number) => new LRUStorage({ max: 500, ttl })],
  ['NodeCacheStorage', (stdTTL?: number) => new NodeCacheStorage({ stdTTL })],
])('%s', (_, make) => {
  describe.concurrent('conforms', () => {
    for (const { name, run } of storageConformance(() => make())) it(name, run);
  });

  it('takes its own ttl as an upper bound in seconds, even in a busy loop', () => {
    const storage = make(0.0205);
    const evicted = vi.fn();
    storage.onEvict(evicted);
    storage.setItem('default', 1);
    storage.setItem('longer', 1, { ttl: 60 });
    storage.setItem('forever', 1, { isCachedForever: true });
    storage.getItem('default');
    block(30);
    expect(storage.getItems(['default', 'longer', 'forever'])).toEqual({});
    expect(evicted).toHaveBeenCalledWith({ key: 'longer', reason: 'expired' });
  });

  it('takes its own ttl of 0 as none, and that of a write as a delete', () => {
    const storage = make(0);
    storage.setItem('a', 1, { ttl: 5 });
    storage.setItem('a', 1);
    expect(storage.remainingLife(['a'])).toEqual([Infinity]);
    storage.setItem('a', 2, { ttl: 0 });
    expect(storage.getItem('a')).toBeUndefined();
  });

  it('names a bad ttl', () => {
    for (const ttl of [-1, NaN]) expect(() => make(ttl)).toThrow(/ttl must be/i);
  });
});

describe('LRUStorage', () => {
  it('drops the least recently used', () => {
    const storage = new LRUStorage({ max: 2 });
    const evicted = vi.fn();
    storage.onEvict(evicted);
    for (const key of ['a', 'b']) storage.setItem(key, 1);
    storage.getItem('a');
    storage.setItem('c', 1);
    expect(storage.keys().sort()).toEqual(['a', 'c']);
    expect(evicted.mock.calls).toEqual([[{ key: 'b', reason: 'capacity' }]]);
  });

  it('weighs entries for maxSize by itself, and reports one that cannot fit', () => {
    const storage = new LRUStorage({ maxSize: 1000 });
    for (const [key, content] of Object.entries({ '': null, a: 0 })) storage.setItem(key, content);
    const items = [
      { key: 'a', content: 'x'.repeat(2000) },
      { key: 'b', content: '' },
    ];
    const problems: string[] = [];
    storage.onProblem(({ message }) => problems.push(message));
    storage.setItems(items);
    expect(problems).toEqual([expect.stringMatching(/over maxSize/)]);
    expect(storage.getItems(['', 'a', 'b'])).toEqual({ '': null, b: '' });
  });

  it('keeps no old value when sizeCalculation fails', () => {
    const storage = new LRUStorage({ maxSize: 10, sizeCalculation: (value) => value.length });
    storage.setItem('a', 'old');
    expect(() => storage.setItem('a', 1)).toThrow(/sizeCalculation/);
    expect(storage.getItem('a')).toBeUndefined();
  });

  it.each([undefined, {}, { max: 0 }, { max: 1.5 }, { max: '5' }])('rejects %j', (options) => {
    expect(() => new LRUStorage(options as never)).toThrow(/max must be a positive whole number/);
  });
});

describe('NodeCacheStorage', () => {
  it('at maxKeys overwrites, makes room from expired entries, and else refuses', () => {
    vi.useFakeTimers();
    const storage = new NodeCacheStorage({ stdTTL: 100, checkperiod: 120, maxKeys: 2 });
    storage.setItems([
      { key: 'a', content: 1 },
      { key: 'b', content: 1 },
    ]);
    storage.setItem('b', 2, { ttl: 1 });
    expect(() => storage.setItem('c', 3)).toThrow(/maxKeys \(2\)/);
    expect(storage.getItem('b')).toBe(2);
    vi.advanceTimersByTime(1001);
    storage.setItem('c', 3);
    expect(storage.keys()).toEqual(['a', 'c']);
    storage.close();
    expect(vi.getTimerCount()).toBe(0);
  });

  it('copies values unless useClones is false', () => {
    const value = { list: [1] };
    const [copying, sharing] = [undefined, false].map(
      (useClones) => new NodeCacheStorage({ useClones }),
    );
    for (const storage of [copying, sharing]) storage.setItem('a', value);
    value.list.push(2);
    copying.getItem<typeof value>('a')!.list.push(3);
    expect(copying.getItem('a')).toEqual({ list: [1] });
    expect(sharing.getItem('a')).toBe(value);
  });

  it('copies an own __proto__ key as a key', () => {
    const storage = new NodeCacheStorage();
    storage.setItem('a', JSON.parse('{"__proto__":{"admin":true}}'));
    expect(JSON.stringify(storage.getItem('a'))).toBe('{"__proto__":{"admin":true}}');
  });
});

it('NodeCacheStorage gives back a URL that works', () => {
  const storage = new NodeCacheStorage();
  storage.setItem('k', new URL('https://example.com/a'));
  expect(storage.getItem<URL>('k')!.pathname).toBe('/a');
});
