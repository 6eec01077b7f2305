import { Injectable, Module, type OnApplicationShutdown } from '@nestjs/common';
import { Redis } from 'ioredis';
import { ExpirationStrategy, MemoryStorage } from 'tiercache';
import { RedisIOStorage } from 'tiercache/storages/ioredis';

/** Owns the cache and its Redis client. */
@Injectable()
class CacheOwner implements OnApplicationShutdown {
  private readonly redis = process.env.REDIS_URL ? new Redis(process.env.REDIS_URL) : undefined;

  readonly cache = new ExpirationStrategy([
    new MemoryStorage({ max: 10_000 }),
    ...(this.redis ? [new RedisIOStorage(this.redis, { keyPrefix: 'nestjs-example:' })] : []),
  ]);

  async onApplicationShutdown(): Promise<void> {
    // The cache goes first, as it may have writes to finish.
    await this.cache.close();
    // quit() would wait for a server that is down.
    this.redis?.disconnect();
  }
}

@Module({
  providers: [
    CacheOwner,
    {
      provide: ExpirationStrategy,
      inject: [CacheOwner],
      useFactory: (owner: CacheOwner) => owner.cache,
    },
  ],
  exports: [ExpirationStrategy],
})
export class CacheModule {}
