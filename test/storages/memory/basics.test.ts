import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { MemoryStorage, type IEviction } from 'tiercache';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Moves the clock and fires no timer. */
const skip = (ms: number) => vi.setSystemTime(Date.now() + ms);

function filled(keys: string[], storage = new MemoryStorage(), ttl?: number) {
  for (const key of keys) storage.setItem(key, key.toUpperCase(), { ttl });
  return storage;
}
const numbered = (count: number, prefix = 'k') =>
  Array.from({ length: count }, (_, index) => prefix + index);

describe('options', () => {
  it.each([
    [{ max: 0 }, /max must be/],
    [{ max: 1.5 }, /max must be/],
    [{ max: '10' }, /max must be/],
    [{ maxBytes: NaN }, /maxBytes must be/],
    [{ sizeOf: 1 }, /sizeOf must be/],
    [{ ttl: 'soon' }, /ttl must be/],
    [{ ttl: 0 }, /ttl must be/],
    [{ policy: 'toString' }, /policy must be one of adaptive, lru/],
    [100, /options of MemoryStorage must be/],
  ])('refuses %j', (options, message) => {
    expect(() => new MemoryStorage(options as never)).toThrow(message);
  });
});

describe('reading and listing', () => {
  it('holds falsy values by reference, under any string', () => {
    const storage = new MemoryStorage();
    const values = [null, false, 0, '', {}];
    const keys = ['__proto__', 'constructor', '', '\0', '😀'];
    storage.setItems(keys.map((key, index) => ({ key, content: values[index] })));
    const found = storage.getItems(keys);
    keys.forEach((key, index) => expect(found[key]).toBe(values[index]));
    expect(() => storage.setItem(1 as never, 1)).toThrow(/key must be a string/);
  });

  it('lists live entries, by a literal prefix too', () => {
    const storage = filled(['gone'], filled(['a.1', 'ab']), 1);
    skip(1000);
    expect([...storage.keys('a.')]).toEqual(['a.1']);
    expect([...storage.values()]).toEqual(['A.1', 'AB']);
    expect(Object.fromEntries(storage.entries())).toEqual({ 'a.1': 'A.1', ab: 'AB' });
  });

  it('lists each key once while keys are deleted, and ends while keys are added', () => {
    const storage = filled(numbered(500));
    const seen = [];
    for (const [key, value] of storage.entries()) {
      expect(value).toBe(key.toUpperCase());
      seen.push(key);
      storage.delete(key);
    }
    expect(seen).toEqual(numbered(500));
    for (const key of filled(['a', 'b'], storage).keys()) storage.setItem(`${key}+`, 1);
    expect(storage.size).toBe(4);
  });

  it('stops listing once cleared', () => {
    const storage = filled(['a', 'b']);
    const entries = storage.entries();
    entries.next();
    storage.clear();
    expect([...entries]).toEqual([]);
  });

  it('counts hits exactly, and only reads', () => {
    const storage = filled(['a', 'b'], undefined, 10);
    for (let count = 0; count < 140_000; count++) storage.getItem('b');
    storage.has('b');
    storage.delete('a');
    skip(4000);
    expect(storage.itemStats('b')).toEqual({ hits: 140_000, remainingLife: 6000 });
    storage.delete('b');
    expect(storage.itemStats('b')).toBeUndefined();
    expect(filled(['b'], storage).itemStats('b')).toEqual({ hits: 0, remainingLife: Infinity });
  });
});

describe('expiry', () => {
  it("treats the storage's ttl as an upper bound", () => {
    const storage = new MemoryStorage({ ttl: '10s' });
    storage.setItem('default', 1);
    storage.setItem('short', 1, { ttl: 0.25 });
    storage.setItem('long', 1, { ttl: 60 });
    storage.setItem('forever', 1, { isCachedForever: true });
    const lives = storage.remainingLife(['default', 'short', 'long', 'forever', 'missing']);
    expect(lives).toEqual([10_000, 250, 10_000, 10_000, undefined]);
  });

  it("reads the clock only if it must, and takes the caller's", () => {
    const storage = filled(['mortal'], filled(['forever']), 1);
    const now = Date.now();
    const clock = vi.spyOn(Date, 'now');
    expect(storage.getItem('forever')).toBe('FOREVER');
    expect(storage.getItem('mortal', now + 999)).toBe('MORTAL');
    expect(storage.getItem('mortal', now + 1000)).toBeUndefined();
    expect(clock).not.toHaveBeenCalled();
    clock.mockRestore();
  });

  it('renews with touch, and revives nothing', () => {
    const storage = filled(['a', 'b', 'c'], new MemoryStorage({ ttl: 10 }), 1);
    expect([storage.touch('a'), storage.touch('b', '5s')]).toEqual([true, true]);
    skip(1000);
    expect(storage.touch('c', 5)).toBe(false);
    expect(storage.remainingLife(['a', 'b', 'c'])).toEqual([9000, 4000, undefined]);
    storage.touch('a', 0);
    expect(storage.has('a')).toBe(false);
  });

  it('keeps the expiry when touch has no ttl to go by', () => {
    const storage = filled(['a'], undefined, 5);
    skip(1000);
    expect(storage.touch('a')).toBe(true);
    expect(storage.remainingLife(['a'])).toEqual([4000]);
  });

  it('counts what cleanup removes', () => {
    const storage = filled(numbered(300), filled(['stays']), 1);
    skip(1000);
    expect([storage.cleanup(), storage.cleanup()]).toEqual([300, 0]);
    expect(storage.stats()).toMatchObject({ entries: 1, expirations: 300, evictions: 0 });
  });

  it('sweeps an idle storage in slices, with one timer', () => {
    const storage = filled(numbered(20_000), filled(['late'], undefined, 40 * 86_400), 1);
    expect(vi.getTimerCount()).toBe(1);
    vi.advanceTimersToNextTimer();
    expect(storage.size).toBeGreaterThan(10_000);
    vi.advanceTimersByTime(100);
    expect(storage.size).toBe(1);
    vi.advanceTimersByTime(40 * 86_400_000);
    expect([storage.size, vi.getTimerCount()]).toEqual([0, 0]);
  });

  it('sweeps in a loop that never yields', () => {
    const storage = new MemoryStorage();
    let most = 0;
    for (let index = 0; index < 50_000; index++) {
      if (index % 10 === 0) skip(10);
      storage.setItem(`k${index}`, 1, { ttl: 1 });
      most = Math.max(most, storage.size);
    }
    // A thousand are live at any time.
    expect(most).toBeLessThan(1300);
  });

  it('drops the expired before the live when full', () => {
    const live = numbered(90, 'live');
    const storage = filled(live, filled(numbered(10), new MemoryStorage({ max: 100 }), 1));
    skip(1000);
    filled(numbered(10, 'new'), storage);
    expect([...storage.keys('live')]).toEqual(live);
    expect(storage.stats()).toMatchObject({ evictions: 0, expirations: 10 });
  });
});

describe('onEvict', () => {
  it('tells of evictions and expiry, but not of deletes', () => {
    const storage = new MemoryStorage({ max: 2, policy: 'fifo' });
    const events: IEviction[] = [];
    const stop = storage.onEvict((event) => void events.push(event));
    filled(['a', 'b', 'c'], storage, 1).delete('b');
    vi.advanceTimersByTime(1000);
    stop();
    filled(['d', 'e', 'f'], storage);
    expect(events).toEqual([
      { key: 'a', reason: 'capacity' },
      { key: 'c', reason: 'expired' },
    ]);
  });

  it('lets a listener throw, or use the storage', () => {
    const storage = new MemoryStorage({ max: 2, policy: 'fifo' });
    storage.onEvict(() => {
      storage.setItem('c', 'from the listener');
      storage.delete('b');
      throw new Error('listener');
    });
    expect([...filled(['a', 'b', 'c'], storage).entries()]).toEqual([['c', 'from the listener']]);
  });
});
