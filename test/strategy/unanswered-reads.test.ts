import { expect, it } from 'vitest';
import { settle } from '../support/gates.js';
import { cacheOver } from '../support/layouts.js';
import { AsyncMapStorage } from '../support/map-storages.js';

function heapUsed() {
  gc!();
  return process.memoryUsage().heapUsed;
}

it('keeps nothing of later hits while one read of a tag is unanswered', async () => {
  const storage = new AsyncMapStorage();
  const cache = cacheOver(storage, { storageTimeout: 60 });
  const tags = Array.from({ length: 20 }, (_, n) => `${n}`.repeat(50));
  for (const key of ['slow', 'key']) await cache.setItem(key, 'value', { tags });
  // The first read is of the entry, and the second of its tags.
  const slow = cache.getItem('slow');
  const held = storage.hold('get');
  await held.reached;

  const hit = async (times: number) => {
    for (let n = 0; n < times; n++) expect(await cache.getItem('key')).toBe('value');
    storage.calls.length = 0;
    await settle();
  };
  await hit(1000);
  const before = heapUsed();
  await hit(3000);
  expect(heapUsed() - before).toBeLessThan(2_000_000);
  held.release();
  expect(await slow).toBe('value');
});
