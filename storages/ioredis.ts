import { sourceOf } from './redis-family/client-source.js';
import { IOREDIS, type IIORedisClient } from './redis-family/ioredis-binding.js';
import type { IRedisFamilyOptions } from './redis-family/options.js';
import { RedisFamilyStorage } from './redis-family/storage.js';

export type { IIORedisClient, IRedisFamilyOptions };

/** Redis through `ioredis` 5 or 6: standalone, Cluster or Sentinel. */
export class RedisIOStorage extends RedisFamilyStorage {
  /** The tier's name in reports and statistics. */
  readonly name: string = 'redis';

  /**
   * @param client A client, or a function that returns the current one. The function is first
   * called when the storage is used, and again in every tick that uses it.
   */
  constructor(client: IIORedisClient | (() => IIORedisClient), options: IRedisFamilyOptions = {}) {
    super(sourceOf(IOREDIS, client), options);
  }
}

export default RedisIOStorage;
