import { ElasticsearchStorage } from 'tiercache/storages/elasticsearch';

const storage = new ElasticsearchStorage({
  indexName: 'cache',
  clientOptions: { node: process.argv[2] },
  // Far longer than the test waits: only close() can end these requests.
  requestTimeout: '10m',
});
const calls = Promise.allSettled([storage.getItem('key'), storage.setItem('key', 1)]);
await storage.close();
console.log((await calls).map(({ status }) => status).join());
