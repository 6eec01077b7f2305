// As in its README, with `invalidation` and `stale` left off: each adds work to a call.
import { createCache } from 'async-cache-dedupe';
import { connectPipelined, decoratorFrom } from './shared.js';

export default async function setUp(spec) {
  const storage = spec.hasRedis
    ? { type: 'redis', options: { client: await connectPipelined(spec) } }
    : { type: 'memory', options: { size: spec.max } };
  const cache = createCache({ storage });
  return decoratorFrom(({ load, name, ttl }) => {
    cache.define(name, { ttl }, load);
    return cache[name];
  });
}
