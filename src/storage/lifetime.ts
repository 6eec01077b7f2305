import { parseDuration } from '../support/duration.js';
import type { ICacheOptions } from './contract.js';

/**
 * The lifetime in milliseconds that a write asks for: `Infinity` for forever, `undefined` if it
 * names none. At zero or less the value is not stored, and the key's old value is removed.
 */
export function lifetimeOf(options: ICacheOptions | undefined): number | undefined {
  if (options?.isCachedForever) return Infinity;
  return options?.ttl === undefined ? undefined : parseDuration(options.ttl, 'ttl');
}
