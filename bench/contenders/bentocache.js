// Its docs on the memory driver: `serialize: false` keeps objects as they are, for speed.
import { BentoCache, bentostore } from 'bentocache';
import { memoryDriver } from 'bentocache/drivers/memory';
import { connectPipelined, decoratorFrom, keyMaker } from './shared.js';

export default async function setUp(spec) {
  const store = bentostore();
  if (spec.hasMemory) store.useL1Layer(memoryDriver({ maxItems: spec.max, serialize: false }));
  if (spec.hasRedis) {
    const { redisDriver } = await import('bentocache/drivers/redis');
    store.useL2Layer(redisDriver({ connection: await connectPipelined(spec) }));
  }
  const cache = new BentoCache({ default: 'main', stores: { main: store } }).use('main');
  return decoratorFrom(({ load, name, ttl }) => {
    const keyOf = keyMaker(spec, name);
    return (id) => cache.getOrSet({ key: keyOf(id), factory: () => load(id), ttl: ttl * 1000 });
  });
}
