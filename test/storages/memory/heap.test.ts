import { spawnSync } from 'node:child_process';
import { setTimeout as pause } from 'node:timers/promises';
import { afterEach, expect, it, vi } from 'vitest';
import { MemoryStorage } from 'tiercache';

const MILLION = 1_000_000;
// `join` makes flat strings, whose size does not change when they are first used.
const keys = Array.from({ length: 1.2 * MILLION }, (_, index) => ['key', index].join(':'));

function usedBytes(): number {
  // The second collection waits for the first to free its array buffers.
  gc!();
  gc!();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

afterEach(() => void vi.useRealTimers());

it('takes at most 100 bytes an entry, and gives them back after deletes', () => {
  const before = usedBytes();
  const storage = new MemoryStorage();
  for (const key of keys.slice(0, MILLION)) storage.setItem(key, true, { ttl: 600 });
  expect((usedBytes() - before) / MILLION).toBeLessThanOrEqual(100);
  for (const key of storage.keys()) storage.delete(key);
  expect(usedBytes() - before).toBeLessThan(MILLION);
  expect(storage.size).toBe(0);
});

it('takes at most 100 bytes an entry while evicting, and gives them back after expiry', () => {
  vi.useFakeTimers();
  const before = usedBytes();
  const storage = new MemoryStorage({ max: MILLION });
  expect(usedBytes() - before).toBeLessThan(MILLION / 4);
  for (const key of keys) storage.setItem(key, true, { ttl: 1 });
  expect((usedBytes() - before) / MILLION).toBeLessThanOrEqual(100);
  vi.advanceTimersByTime(5000);
  expect(usedBytes() - before).toBeLessThan(MILLION);
  expect(storage.stats()).toMatchObject({ entries: 0, expirations: MILLION });
});

it('lets the values of an abandoned storage be collected', async () => {
  const reference = (() => {
    const value = {};
    new MemoryStorage({ max: 10 }).setItem('k', value, { ttl: 3600 });
    return new WeakRef(value);
  })();
  // A weak reference holds until the current job ends.
  await pause(0);
  gc!();
  expect(reference.deref()).toBeUndefined();
});

it('does not keep the process alive', () => {
  const script = `import { MemoryStorage } from './src/index.ts';
    (globalThis.storage = new MemoryStorage()).setItem('k', 1, { ttl: 3600 });`;
  const args = ['--import', 'tsx', '--input-type=module', '--eval', script];
  expect(spawnSync(process.execPath, args, { timeout: 25_000 }).status).toBe(0);
});
