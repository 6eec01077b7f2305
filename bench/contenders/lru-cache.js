// `fetch` with a `fetchMethod`, as in its README. The default `ttlResolution` is the fast one: it
// reads the clock once and keeps the reading until a timer fires.
import { LRUCache } from 'lru-cache';
import { decoratorFrom } from './shared.js';

export default function setUp({ max }) {
  return decoratorFrom(({ load, ttl }) => {
    const cache = new LRUCache({ max, ttl: ttl * 1000, fetchMethod: (id) => load(id) });
    return (id) => cache.fetch(id);
  });
}
