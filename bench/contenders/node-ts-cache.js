// As in its README, which has no advice on speed. Its ExpirationStrategy is asynchronous, so
// @SyncCache sits on the bare storage and checks no expiry.
import { Cache, ExpirationStrategy, MemoryStorage, SyncCache } from '@node-ts-cache/core';

export default function setUp({ api }) {
  const storage = new MemoryStorage();
  const strategy = new ExpirationStrategy(storage);
  return (ttl) => (api === 'sync' ? SyncCache(storage) : Cache(strategy, { ttl }));
}
