import type { Engine } from './engine.js';
import { expiryOf } from './entry.js';
import { tryReadTier } from './tiers/read.js';

/** What `inspect` tells of an entry. */
export interface IEntryInfo {
  /** The name of the first tier that holds it. */
  tier: string;
  /** Milliseconds since it was written or renewed; `undefined` if it never expires. */
  ageMs: number | undefined;
  /** Milliseconds until it expires; `Infinity` for never. */
  remainingMs: number;
  /** Its tags. */
  tags: string[];
}

/** Describes the fresh entry under `key`. Nothing is copied, renewed or counted. */
export async function inspect(engine: Engine, key: string): Promise<IEntryInfo | undefined> {
  engine.localCopies.dropIfUnheard();
  for (const tier of engine.tiers) {
    const entry = (await tryReadTier(tier, [key]))?.[0];
    const now = Date.now();
    if (!entry || now >= expiryOf(entry)) continue;
    return {
      tier: tier.name,
      ageMs: entry.meta ? Math.max(0, now - entry.meta.createdAt) : undefined,
      remainingMs: expiryOf(entry) - now,
      tags: [...(entry.tags ?? [])],
    };
  }
  return undefined;
}
