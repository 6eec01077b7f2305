import { RedisIOStorage } from './ioredis.js';

export type { IIORedisClient, IRedisFamilyOptions } from './ioredis.js';

/** Valkey through `iovalkey`: standalone, Cluster or Sentinel. */
export class ValkeyStorage extends RedisIOStorage {
  /** The tier's name in reports and statistics. */
  override readonly name: string = 'valkey';
}

export default ValkeyStorage;
