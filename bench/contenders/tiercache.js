// The built package on a default client, with default settings unless the case names a feature.
// The variant `create` has the defaults of `createCache`.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { connect, decorate, decoratorFrom, reportedErrors, ttlOf } from './shared.js';
import { FEATURES } from './tiercache-features.js';

/** Imports a file of the build that this worker measures. */
export function importBuilt({ variant, beside, dist }, file = 'index.js') {
  return import(pathToFileURL(join(variant === 'beside' ? beside : dist, file)));
}

/** As long as the default, so that variants do the same work on keys of their own. */
const prefixOf = ({ variant }) => variant && `${variant.padEnd(9, '-').slice(0, 9)}:`;

/** The storages of a case. */
export async function createTiers(spec) {
  const { MemoryStorage } = await importBuilt(spec);
  const tiers = spec.hasMemory ? [new MemoryStorage({ max: spec.max })] : [];
  if (!spec.hasRedis) return tiers;
  const { RedisIOStorage } = await importBuilt(spec, 'storages/ioredis.js');
  const options = { keyPrefix: prefixOf(spec), ...spec.redisOptions };
  return [...tiers, new RedisIOStorage(await connect(spec), options)];
}

/** Has the errors that `cache` reports fail the run. */
export function watched(cache) {
  cache.on('error', (error) => reportedErrors.push(error));
  return cache;
}

/** What `createCache` makes for a case. */
export async function createDefaultCache(spec) {
  const service = await importBuilt(spec, 'service.js');
  const redis = spec.hasRedis ? await connect(spec) : undefined;
  const memory = Boolean(spec.hasMemory);
  return watched(service.createCache({ redis, memory, keyPrefix: prefixOf(spec) }));
}

/** The cache of a case. */
export async function createCache(spec) {
  if (spec.variant === 'create') return createDefaultCache(spec);
  const { ExpirationStrategy } = await importBuilt(spec);
  return watched(new ExpirationStrategy(await createTiers(spec)));
}

export default async function setUp(spec) {
  const library = await importBuilt(spec);
  const { Cache, MultiCache, SyncCache } = library;
  const cache = await createCache(spec);
  if (spec.feature) return FEATURES[spec.feature](cache, library);
  return {
    async: (ttl) => Cache(cache, { ttl, ...spec.options }),
    sync: (ttl) => SyncCache(cache, { ttl }),
    batch: (ttl) => MultiCache([cache], 0, undefined, { ttl }),
    getOrSet: decoratorFrom(({ load, ttl }) => {
      return (id) => cache.getOrSet(id, () => load(id), { ttl });
    }),
  }[spec.api];
}

/** The class of the servers, with `find` cached in `cache` and no eviction yet. */
export async function usersIn(cache, spec, database) {
  const { Cache } = await importBuilt(spec);
  class Users {
    async find(id) {
      return database.find(id);
    }
    async update(id) {
      return database.update(id);
    }
  }
  decorate(Users.prototype, 'find', Cache(cache, { ttl: ttlOf(0) }));
  return Users;
}

export async function serve(spec, database) {
  const { CacheEvict } = await importBuilt(spec);
  const Users = await usersIn(await createCache(spec), spec, database);
  decorate(
    Users.prototype,
    'update',
    CacheEvict('find', (id) => [id]),
  );
  return new Users();
}
