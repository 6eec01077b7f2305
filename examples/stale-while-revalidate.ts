// After expiry, callers get the old value at once while one load runs in the background.
import { setTimeout as sleep } from 'node:timers/promises';
import { Cache, ExpirationStrategy, MemoryStorage } from 'tiercache';

const cache = new ExpirationStrategy(new MemoryStorage());

class News {
  private edition = 0;

  @Cache(cache, { ttl: '500ms', staleWhileRevalidate: '1m' })
  async frontPage(): Promise<string> {
    await sleep(200); // A slow service.
    return `edition ${++this.edition}`;
  }
}

const news = new News();

async function show(when: string): Promise<void> {
  const startedAt = performance.now();
  const page = await news.frontPage();
  console.log(`${when}: ${page} in ${Math.round(performance.now() - startedAt)} ms`);
}

await show('First call');

await sleep(600);
const refreshed = new Promise((resolve) => cache.on('set', resolve));
await show('Expired');
await show('While it reloads');

await refreshed;
await show('Reloaded');

const { loads, staleHits } = cache.stats();
console.log(`${loads} loads, ${staleHits} stale hits`);
