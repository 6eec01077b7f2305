// The built package, with default settings and a default client.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { connect, decoratorFrom, reportedErrors } from './shared.js';

export default async function setUp(spec) {
  const built = (file) => import(pathToFileURL(join(spec.dist, file)));
  const { Cache, ExpirationStrategy, MemoryStorage, MultiCache, SyncCache } =
    await built('index.js');
  const tiers = [];
  if (spec.hasMemory) tiers.push(new MemoryStorage({ max: spec.max }));
  if (spec.hasRedis) {
    const { RedisIOStorage } = await built('storages/ioredis.js');
    tiers.push(new RedisIOStorage(await connect(spec)));
  }
  const cache = new ExpirationStrategy(tiers);
  cache.on('error', (error) => reportedErrors.push(error));
  return {
    async: (ttl) => Cache(cache, { ttl }),
    sync: (ttl) => SyncCache(cache, { ttl }),
    batch: (ttl) => MultiCache([cache], 0, undefined, { ttl }),
    getOrSet: decoratorFrom(({ load, ttl }) => {
      return (id) => cache.getOrSet(id, () => load(id), { ttl });
    }),
  }[spec.api];
}
