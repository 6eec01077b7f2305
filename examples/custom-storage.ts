// Three methods make a storage. The conformance kit checks it under any test runner.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ExpirationStrategy, type IAsynchronousCacheType, type ICacheOptions } from 'tiercache';
import { storageConformance } from 'tiercache/testing';

/** Put your own backend in the place of the Map. */
class TableStorage implements IAsynchronousCacheType {
  private readonly rows = new Map<string, { content: unknown; expiresAt: number }>();

  async getItem<T>(key: string): Promise<T | undefined> {
    const row = this.rows.get(key);
    if (row && row.expiresAt > Date.now()) return row.content as T;
    this.rows.delete(key);
    return undefined;
  }

  async setItem<T>(key: string, content: T | undefined, options?: ICacheOptions): Promise<void> {
    if (content === undefined) return void this.rows.delete(key);
    // A strategy always gives whole seconds, or isCachedForever.
    const seconds = options?.isCachedForever ? Infinity : Number(options?.ttl ?? Infinity);
    this.rows.set(key, { content, expiresAt: Date.now() + seconds * 1000 });
  }

  async clear(): Promise<void> {
    this.rows.clear();
  }
}

for (const { name, run } of storageConformance(() => new TableStorage())) test(name, run);

test('serves as a tier', async () => {
  const cache = new ExpirationStrategy(new TableStorage());
  await cache.getOrSet('greeting', () => 'hello');
  assert.equal(await cache.getOrSet('greeting', () => 'not loaded again'), 'hello');
});
