export type {
  CacheStorage,
  IAsynchronousCacheType,
  ICacheEntry,
  ICacheItem,
  ICacheMeta,
  ICacheOptions,
  IEviction,
  IMultiIAsynchronousCacheType,
  IMultiSynchronousCacheType,
  IStorageCapabilities,
  ISynchronousCacheType,
} from './storage/contract.js';
export type { Duration } from './support/duration.js';
export {
  CacheError,
  CacheOverloadError,
  CacheRefusalError,
  CacheTimeoutError,
} from './support/errors.js';
export type { ILogger } from './support/throttled-log.js';
export { MemoryStorage } from './storage/memory/memory-storage.js';
export type {
  EvictionPolicy,
  IMemoryItemStats,
  IMemoryStats,
  IMemoryStorageOptions,
} from './storage/memory/types.js';
export type { ICodec, IEncryptionOptions, ISerializationOptions } from './codec/options.js';
export { FsJsonStorage } from './storage/fs/fs-json-storage.js';
