import type { ICacheEntry } from '../../storage/contract.js';
import { isThenable } from '../../support/maybe-async.js';
import { expiryOf, withMeta, type IFoundEntry } from '../entry.js';
import type { Tier } from '../tiers/tier.js';
import type { Flight } from './flight.js';
import type { Job } from './job.js';
import { entryOf } from './store.js';
import { writeBack, type IResult } from './write-back.js';

/** Copies the entries that `tier` answered `flights` with to the tiers before it, and ends them. */
export function backFill(job: Job, tier: Tier, flights: Flight[], now: number): void {
  const results: IResult[] = [];
  for (const flight of flights) {
    const found = flight.source as IFoundEntry;
    const entry = tier.index > 0 && !found.isProvisional && copyOf(flight, found, now);
    if (entry) results.push({ flight, entry, notAfter: expiryOf(found) });
    else job.close(flight);
  }
  if (results.length === 0) return;
  const close = (): void => results.forEach(({ flight }) => job.close(flight));
  const written = writeBack(job, results, tier.index, false);
  if (isThenable(written)) job.engine.track(written.then(close));
  else close();
}

function copyOf(flight: Flight, found: IFoundEntry, now: number): ICacheEntry | undefined {
  if (found.isBare) return entryOf(flight, found.content, now);
  const { meta } = found;
  // A writer whose clock is ahead must not lengthen the copy's life.
  if (meta && meta.createdAt > now) return withMeta(found, { ...meta, createdAt: now });
  return found.stamps ? withMeta(found, meta) : found;
}
