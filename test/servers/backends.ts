// Every networked backend that the outage tests cover.
import { MemcachedStorage } from 'tiercache/storages/memcached';
import { redisClients } from '../support/redis-clients.js';
import { hasMemcached, hasRedis, HOST, startMemcached, startRedis } from '../support/servers.js';

export const backends = [
  ...redisClients.map((kind) => ({
    name: kind.name,
    isAvailable: hasRedis,
    isRedis: true,
    start: (port?: number) => startRedis({ port, binary: kind.binary }),
    connect(port: number) {
      const client = kind.open({ port });
      return { storage: client.storage(), destroy: () => client.destroy() };
    },
  })),
  {
    name: 'memcached',
    isAvailable: hasMemcached,
    isRedis: false,
    start: (port?: number) => startMemcached({ port }),
    connect(port: number) {
      const storage = new MemcachedStorage({ location: `${HOST}:${port}` });
      return { storage, destroy: () => storage.close() };
    },
  },
];
