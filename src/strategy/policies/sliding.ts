import type { ICacheEntry } from '../../storage/contract.js';
import type { Engine } from '../engine.js';

/** With an asynchronous tier, this share of `ttl` must pass between renewals. */
const RENEWAL_INTERVAL = 0.1;

/** `sliding`: whether a hit on `entry` should renew it now. */
export function isDueForRenewal(
  engine: Engine,
  key: string,
  { meta }: ICacheEntry,
  now: number,
): boolean {
  if (meta === false || engine.flights.isRenewing(key)) return false;
  const isCheap = engine.writable.every(({ guard }) => guard.driver.isAsync === false);
  return now - meta.createdAt > (isCheap ? 0 : meta.ttl * RENEWAL_INTERVAL);
}
