import { describe, it } from 'vitest';
import { MemoryStorage } from 'tiercache';
import { storageConformance } from 'tiercache/testing';

// The kit's own tests cover the unbounded storage.
describe.concurrent('a bounded MemoryStorage conforms', () => {
  const bounded = () => new MemoryStorage({ max: 100_000, maxBytes: 2 ** 28 });
  for (const { name, run } of storageConformance(bounded)) it(name, run);
});
