import { steadyTime } from '../../support/clock.js';
import { trim } from '../../support/collections.js';
import type { IHeard } from './members.js';

const MAX_RECORDS = 250_000;
/** Copies lapse between this share of the grace and all of it, so that they are not loaded at once. */
const EARLIEST = 0.5;

/**
 * How long a local tier's copies are served while its subscription is silent. It is checked on
 * reading, not by a timer, so the bound holds in a process too busy to run timers.
 */
export class Copies {
  /** No copy lapses before this steady time. */
  trustedUntil = Infinity;
  private heard: IHeard | undefined;
  /** When each copy lapses that was made while the subscription was silent. */
  private readonly lapsesAt = new Map<string, number>();

  /** Whether a copy that has lapsed is still good for `staleIfError`. */
  get keepsStale(): boolean {
    return !!this.heard?.keepsStale;
  }

  /** Moves the time at which copies start to lapse, as a heartbeat has arrived. */
  hear(heard: IHeard, now: number): void {
    this.heard = heard;
    this.trustedUntil = heard.at + heard.grace * EARLIEST;
    if (now < this.trustedUntil && this.lapsesAt.size > 0) this.lapsesAt.clear();
  }

  /** Notes that some keys have just been given values from outside the local tiers. */
  noteFresh(writes: { key: string; entry: unknown }[]): void {
    const { heard, lapsesAt } = this;
    if (!heard || heard.isStrict) return;
    const now = steadyTime();
    if (now < this.trustedUntil) return;
    for (const { key } of writes.filter(({ entry }) => entry)) {
      lapsesAt.delete(key);
      lapsesAt.set(key, now + heard.grace * (EARLIEST + (1 - EARLIEST) * Math.random()));
    }
    trim(lapsesAt, MAX_RECORDS);
  }

  /** Whether the copy under `key` may have missed an invalidation for too long. */
  hasLapsed(key: string, now: number): boolean {
    if (now < this.trustedUntil || now < (this.lapsesAt.get(key) ?? 0)) return false;
    return now >= this.trustedUntil + this.heard!.grace * (1 - EARLIEST) * shareOf(key);
  }
}

/** A number from 0 to 1 that is always the same for one key. */
function shareOf(key: string): number {
  let hash = 0;
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x9e3779b1);
  return (hash >>> 0) / 2 ** 32;
}
