// A slow method behind the memory tier. It needs no server.
import { setTimeout as sleep } from 'node:timers/promises';
import { Cache, CacheEvict, ExpirationStrategy, MemoryStorage } from 'tiercache';

const cache = new ExpirationStrategy(new MemoryStorage({ max: 1000 }));
const database = new Map([[1, 'Ada']]);

class Users {
  @Cache(cache, { ttl: '5m' })
  async getName(id: number): Promise<string | undefined> {
    await sleep(200); // A slow query.
    return database.get(id);
  }

  @CacheEvict('getName', (id: number) => [id])
  async rename(id: number, name: string): Promise<void> {
    database.set(id, name);
  }
}

const users = new Users();

async function timeCall(): Promise<void> {
  const hitsBefore = cache.stats().hits;
  const startedAt = performance.now();
  const name = await users.getName(1);
  const time = (performance.now() - startedAt).toFixed(3);
  const outcome = cache.stats().hits > hitsBefore ? 'hit ' : 'miss';
  console.log(`${outcome} ${time.padStart(8)} ms  getName(1) -> ${name}`);
}

await timeCall();
await timeCall();
await timeCall();

console.log("rename(1, 'Grace') evicts the entry");
await users.rename(1, 'Grace');
await timeCall();
await timeCall();
