// From its README: lru-cache as the memory store, Keyv's serialization off in memory, and
// @keyv/redis, whose client pipelines the commands of one tick by itself.
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { LRUCache } from 'lru-cache';
import { decoratorFrom, keyMaker } from './shared.js';

export default async function setUp(spec) {
  const stores = [];
  if (spec.hasMemory) {
    const memory = new Keyv({ store: new LRUCache({ max: spec.max }), useKeyPrefix: false });
    stores.push(Object.assign(memory, { serialize: undefined, deserialize: undefined }));
  }
  if (spec.hasRedis) {
    const { createKeyv } = await import('@keyv/redis');
    const redis = createKeyv(`redis://127.0.0.1:${spec.port}`, { namespace: 'cache-manager' });
    await redis.get('connect');
    stores.push(redis);
  }
  const cache = createCache({ stores });
  return decoratorFrom(({ load, name, ttl }) => {
    const keyOf = keyMaker(spec, name);
    return (id) => cache.wrap(keyOf(id), () => load(id), ttl * 1000);
  });
}
