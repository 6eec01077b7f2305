import { LRUCache } from 'lru-cache';
import { MemoryStorage, type IMemoryStorageOptions } from 'tiercache';

/** Reads each key and stores it on a miss; returns the hits in percent. */
function replay(keys: string[], read: (key: string) => unknown, store: (key: string) => void) {
  let hits = 0;
  for (const key of keys) {
    if (read(key) === undefined) store(key);
    else hits++;
  }
  return (100 * hits) / keys.length;
}

/** The hit ratio of a `MemoryStorage`, in percent. */
export function storageHitRatio(keys: string[], options: IMemoryStorageOptions): number {
  const storage = new MemoryStorage(options);
  return replay(
    keys,
    (key) => storage.getItem(key),
    (key) => storage.setItem(key, true),
  );
}

/** The hit ratio of `lru-cache`, in percent. */
export function lruCacheHitRatio(keys: string[], max: number): number {
  const cache = new LRUCache<string, boolean>({ max });
  return replay(
    keys,
    (key) => cache.get(key),
    (key) => cache.set(key, true),
  );
}
