// @MultiCache caches each element of a batch, so a query asks only for what is missing.
import { ExpirationStrategy, MemoryStorage, MultiCache } from 'tiercache';

interface User {
  id: number;
  name: string;
}

const cache = new ExpirationStrategy(new MemoryStorage({ max: 10_000 }));
const table: User[] = [
  { id: 1, name: 'Ada' },
  { id: 2, name: 'Grace' },
  { id: 3, name: 'Edsger' },
];

class Users {
  // With matchBy, rows may come in any order and some not at all, as from `WHERE id IN (...)`.
  @MultiCache(cache, 0, (id: number) => `user:${id}`, { ttl: '5m', matchBy: (user) => user.id })
  async getMany(ids: number[]): Promise<(User | undefined)[]> {
    console.log(`  query for ${ids.join(', ')}`);
    return table.filter((user) => ids.includes(user.id));
  }
}

const users = new Users();

async function show(...ids: number[]): Promise<void> {
  console.log(`getMany([${ids.join(', ')}])`);
  const found = await users.getMany(ids);
  console.log(`  ${found.map((user) => user?.name ?? 'nobody').join(', ')}`);
}

await show(1, 2);
await show(3, 2, 9, 3);
await show(2, 3, 1);
