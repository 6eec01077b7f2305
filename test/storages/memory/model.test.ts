import fc from 'fast-check';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { MemoryStorage, type EvictionPolicy } from 'tiercache';

interface IModelEntry {
  size: number;
  expiry: number;
  uses: number;
  addedAt: number;
  usedAt: number;
  writtenAt: number;
}

/** For each policy, the order of eviction. The adaptive one promises none. */
const ORDERS: Record<EvictionPolicy, (a: IModelEntry, b: IModelEntry) => number> = {
  adaptive: () => 0,
  lru: (a, b) => a.usedAt - b.usedAt,
  fifo: (a, b) => a.addedAt - b.addedAt,
  lfu: (a, b) => a.uses - b.uses || a.usedAt - b.usedAt,
  ttl: (a, b) => (a.expiry === b.expiry ? a.writtenAt - b.writtenAt : a.expiry - b.expiry),
};

const limits = fc.record({
  max: fc.constantFrom(1, 2, 7, 40, Infinity),
  maxBytes: fc.constantFrom(20, 300, Infinity),
});
const steps = fc.array(
  fc.record({
    action: fc.constantFrom(...'set set set set get get delete wait cleanup'.split(' ')),
    key: fc.nat(60).map(String),
    size: fc.nat(20),
    ttl: fc.constantFrom(1, 5, 30, Infinity),
  }),
  { minLength: 300, maxLength: 600 },
);

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

it.each(Object.keys(ORDERS) as EvictionPolicy[])('%s agrees with a plain model', (policy) => {
  const property = fc.property(limits, steps, ({ max, maxBytes }, script) => {
    const storage = new MemoryStorage({ max, maxBytes, policy, sizeOf: (size: number) => size });
    const model = new Map<string, IModelEntry>();
    const dropped: { key: string; reason: string }[] = [];
    storage.onEvict((eviction) => void dropped.push(eviction));

    script.forEach(({ action, key, size, ttl }, step) => {
      const isLive = (entry?: IModelEntry) => entry !== undefined && entry.expiry > Date.now();
      const old = isLive(model.get(key)) ? model.get(key) : undefined;
      if (action === 'set') storage.setItem(key, size, { ttl });
      if (action === 'get') expect(storage.getItem(key)).toBe(old?.size);
      if (action === 'delete') expect(storage.delete(key)).toBe(old !== undefined);
      if (action === 'wait') vi.advanceTimersByTime(size * 50);
      if (action === 'cleanup') storage.cleanup();

      for (const { key: gone, reason } of dropped.splice(0)) {
        const entry = model.get(gone)!;
        expect(reason).toBe(isLive(entry) ? 'capacity' : 'expired');
        model.delete(gone);
        if (reason === 'expired') continue;
        const rivals = [...model].filter(([other]) => other !== key);
        expect(rivals.every(([, rival]) => ORDERS[policy](entry, rival) <= 0)).toBe(true);
      }

      const use = { uses: (old?.uses ?? 0) + 1, usedAt: step };
      if (action === 'set') {
        const expiry = Date.now() + ttl * 1000;
        model.set(key, { size, expiry, addedAt: old?.addedAt ?? step, writtenAt: step, ...use });
        expect(storage.has(key)).toBe(true);
      }
      if (action === 'get' && old) Object.assign(old, use);
      if (action === 'delete') model.delete(key);
      if (action === 'cleanup') expect([...model.values()].every(isLive)).toBe(true);

      const bytes = [...model.values()].reduce((sum, entry) => sum + entry.size, 0);
      expect(model.size <= max && bytes <= maxBytes).toBe(true);
      expect(storage.size).toBe(model.size);
      if (maxBytes < Infinity) expect(storage.stats().bytes).toBe(bytes);
    });
    storage.clear();
  });
  fc.assert(property, { seed: 7, numRuns: 40 });
});
