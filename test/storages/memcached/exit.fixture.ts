import { createInterface } from 'node:readline';
import { MemcachedStorage } from 'tiercache/storages/memcached';

const [location, mode] = process.argv.slice(2);
// Far longer than the test waits: only close() can end these requests.
const storage = new MemcachedStorage({ location, options: { timeout: 600_000, idle: 600_000 } });
await storage.setItem('key', 'value');
console.log(await storage.getItem('key'));

if (mode === 'close') {
  for await (const line of createInterface({ input: process.stdin })) console.log(line);
  const calls = Promise.allSettled([storage.getItem('key'), storage.setItem('key', 1)]);
  await storage.close();
  console.log((await calls).map(({ status }) => status).join());
}
