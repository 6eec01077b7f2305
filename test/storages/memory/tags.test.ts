import { ExpirationStrategy, MemoryStorage } from 'tiercache';
import { describe, expect, it } from 'vitest';

describe.each(['adaptive', 'lru', 'lfu', 'fifo', 'ttl'] as const)('a full %s storage', (policy) => {
  it.each([{ max: 50 }, { maxBytes: 20_000 }])(
    'gives back a tagged value just stored: %j',
    (limit) => {
      const storage = new MemoryStorage({ ...limit, policy });
      const cache = new ExpirationStrategy(storage);
      for (let n = 0; n < 500; n++) {
        const tags = n < 200 ? [] : ['all', `own ${n}`, `group ${n % 7}`];
        cache.setItemSync(`key ${n}`, n, { tags, ttl: 100 + (n % 13) });
        expect(cache.getItemSync(`key ${n}`)).toBe(n);
        expect(storage.size).toBeLessThanOrEqual(limit.max ?? Infinity);
        expect(storage.stats().bytes).toBeLessThanOrEqual(limit.maxBytes ?? Infinity);
      }
      expect(storage.stats().evictions).toBeGreaterThan(0);
    },
  );

  it('does not let the versions that it spares crowd out the values', () => {
    const storage = new MemoryStorage({ max: 200, policy });
    const cache = new ExpirationStrategy(storage);
    for (let n = 0; n < 2000; n++) {
      cache.setItemSync(`key ${n}`, n, { tags: ['all', `own ${n}`, `group ${n % 7}`] });
    }
    expect([...storage.keys('key')].length).toBeGreaterThan(50);
  });

  it.each([1, 2])('stays within %i entries, however many tags there are', (max) => {
    const storage = new MemoryStorage({ max, policy });
    const cache = new ExpirationStrategy(storage);
    for (const key of 'abc') cache.setItemSync(key, 1, { tags: ['x', 'y', key] });
    expect(storage.size).toBe(max);
  });
});
