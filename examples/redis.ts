// Memory in front of Redis, with eviction by call and by tag.
import { Redis } from 'ioredis';
import { Cache, CacheEvict, ExpirationStrategy, MemoryStorage } from 'tiercache';
import { RedisIOStorage } from 'tiercache/storages/ioredis';

const url = process.env.REDIS_URL;
if (!url) throw new Error('Set REDIS_URL, for example to redis://127.0.0.1:6379');

const redis = new Redis(url);
const memory = new MemoryStorage({ max: 10_000 });
const shared = new RedisIOStorage(redis, { keyPrefix: 'tiercache-example:' });
const cache = new ExpirationStrategy([memory, shared]);

interface Product {
  name: string;
  category: string;
  price: number;
}

const database: Record<string, Product> = {
  tea: { name: 'Tea', category: 'drinks', price: 4 },
};

class Products {
  @Cache(cache, { ttl: '5m', tags: (product: Product) => [`category:${product.category}`] })
  async get(id: string): Promise<Product> {
    return { ...database[id] };
  }

  @CacheEvict('get', (id: string) => [id])
  async setPrice(id: string, price: number): Promise<void> {
    database[id].price = price;
  }

  @CacheEvict(cache, { tags: (category: string) => [`category:${category}`] })
  async halvePrices(category: string): Promise<void> {
    for (const product of Object.values(database)) {
      if (product.category === category) product.price /= 2;
    }
  }
}

const products = new Products();

let source = '';
cache.on('hit', ({ tier }) => (source = tier));
cache.on('miss', () => (source = 'the database'));

async function show(when: string): Promise<void> {
  const { name, price } = await products.get('tea');
  console.log(`${when}: ${name} costs ${price}, from ${source}`);
}

await show('First call');
await show('Second call');

memory.clear(); // As after a restart.
await show('With an empty memory tier');

await products.setPrice('tea', 6);
await show('After a new price');

await products.halvePrices('drinks');
await show('After a sale on drinks');

await cache.clear(); // Only the keys under this cache's prefix.
await cache.close();
await redis.quit(); // The client is yours, so the cache leaves it open.
