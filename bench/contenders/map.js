// The baseline in memory: what one writes by hand. It has no bound and shares no loads.
import { decoratorFrom } from './shared.js';

export default function setUp() {
  return decoratorFrom(({ load, ttl }) => {
    const entries = new Map();
    return async (id) => {
      const entry = entries.get(id);
      if (entry !== undefined && entry.expiresAt > Date.now()) return entry.value;
      const value = await load(id);
      entries.set(id, { value, expiresAt: Date.now() + ttl * 1000 });
      return value;
    };
  });
}
