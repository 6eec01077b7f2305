import { describe, expect, it } from 'vitest';
import { lruCacheHitRatio, storageHitRatio } from '../../../bench/traces/hit-ratio.js';
import { syntheticTraces } from '../../../bench/traces/synthetic.js';

/** Points of hit ratio over LRU at the trace's own size. */
const LEAST_GAINS: Record<string, number> = { zipf: 5, scan: 5, loop: 50, phases: 15 };

describe.each(syntheticTraces())('the adaptive policy on $name', ({ name, max, keys }) => {
  it.each([1, 2, 5, 20, max / 4, max * 2, max * 4])('keeps up with LRU at %i entries', (size) => {
    expect(storageHitRatio(keys, { max: size })).toBeGreaterThan(lruCacheHitRatio(keys, size) - 3);
  });

  it('gains where it can, by entries or by bytes', () => {
    const least = lruCacheHitRatio(keys, max) + (LEAST_GAINS[name] ?? -3);
    const ratio = storageHitRatio(keys, { max });
    expect(ratio).toBeGreaterThan(least);
    expect(storageHitRatio(keys, { max })).toBe(ratio);

    // From 1 to 19 bytes, 10 on average.
    const sizeOf = (_value: unknown, key: string) => 1 + 2 * Number(key.at(-1));
    const byBytes = { maxBytes: max * 10, sizeOf };
    const gain =
      storageHitRatio(keys, byBytes) - storageHitRatio(keys, { ...byBytes, policy: 'lru' });
    expect(gain).toBeGreaterThan(LEAST_GAINS[name] ?? -3);
  });
});
