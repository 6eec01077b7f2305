// One Loader for each method, keyed by the id itself. Its README calls the FIFO store the faster
// one, and names statistics and background refresh as costs, so those stay off. The variant is the
// "synchronous short-circuit" from its section on high-performance systems.
import { Loader, RedisCache } from 'layered-loader';
import { connectPipelined, decoratorFrom } from './shared.js';

export default async function setUp(spec) {
  const client = spec.hasRedis && (await connectPipelined(spec));
  return decoratorFrom(({ load, name, ttl }) => {
    const ttlInMsecs = ttl * 1000;
    const loader = new Loader({
      inMemoryCache: spec.hasMemory && { cacheType: 'fifo-map', maxItems: spec.max, ttlInMsecs },
      asyncCache: client
        ? new RedisCache(client, { prefix: `layered:${name}`, json: true, ttlInMsecs })
        : undefined,
      dataSourceGetOneFn: load,
      dataSourceGetManyFn: load,
      cacheKeyFromValueResolver: ({ id }) => id,
    });
    if (spec.api === 'batch') return (ids) => loader.getMany(ids);
    if (spec.variant === 'no-await') {
      return (id) => loader.getInMemoryOnly(id) || loader.getAsyncOnly(id);
    }
    return (id) => loader.get(id);
  });
}
