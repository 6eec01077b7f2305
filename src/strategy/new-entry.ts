import type { ICacheEntry } from '../storage/contract.js';
import { parseDuration } from '../support/duration.js';
import { atOnce } from '../support/maybe-async.js';
import { ENDLESS_MS, expiryOf, metaOf, withMeta } from './entry.js';
import { copyForCache } from './policies/clone.js';
import { parseTags, type ISettings } from './settings.js';
import type { ISite } from './site.js';
import { bareEntry } from './tiers/read.js';
import type { Tier } from './tiers/tier.js';

const DEFAULT_TTL_MS = 60_000;

/** The entry to store for `value`, if it is to be stored. The user's functions may throw. */
export function newEntry(
  value: unknown,
  { settings, caller }: ISite,
  args: readonly unknown[],
  now: number,
): ICacheEntry | undefined {
  if (value === undefined || !isWanted(value, settings)) return undefined;
  const ttl = ttlOf(value, settings, settings.jitter);
  if (ttl <= 0) return undefined;
  const stale = Math.max(settings.staleWhileRevalidate, settings.staleIfError);
  const entry: ICacheEntry = {
    content: copyForCache(value, settings),
    meta: metaOf(now, ttl, stale),
  };
  const tags =
    typeof settings.tags === 'function'
      ? parseTags(atOnce(settings.tags(value, ...args), 'tags'), 'what tags() returns')
      : settings.tags;
  if (tags?.length) entry.tags = tags;
  if (settings.sliding) entry.slides = true;
  if (settings.clone) entry.isPrivate = true;
  if (caller?.owner !== undefined) entry.owner = caller.owner;
  return entry;
}

function isWanted(value: unknown, { cacheIf }: ISettings): boolean {
  return !cacheIf || !!atOnce(cacheIf(value), 'cacheIf');
}

function ttlOf(value: unknown, { ttl, isCachedForever }: ISettings, jitter: number): number {
  if (isCachedForever) return Infinity;
  const given = typeof ttl === 'function' ? ttlFrom(atOnce(ttl(value), 'ttl')) : ttl;
  const ms = given ?? DEFAULT_TTL_MS;
  if (ms >= ENDLESS_MS) return Infinity;
  return jitter > 0 && ms > 0 ? Math.ceil(ms * (1 - Math.random() * jitter)) : ms;
}

function ttlFrom(returned: unknown): number | undefined {
  return returned === undefined ? undefined : parseDuration(returned, 'what ttl() returns');
}

function namesLifetime({ ttl, isCachedForever }: ISettings): boolean {
  return ttl !== undefined || isCachedForever;
}

/**
 * `entry` as `tier` is to hold it, if at all. Where a call names no lifetime, a nested strategy's
 * default or a bare storage's own applies. A copy never outlives `notAfter`.
 */
export function entryFor(
  tier: Tier,
  entry: ICacheEntry,
  settings: ISettings,
  notAfter: number,
): ICacheEntry | undefined {
  const { defaults, isBare } = tier;
  if (defaults && !isWanted(entry.content, defaults)) return undefined;
  // A bare value could not be invalidated by its tags.
  if (isBare && entry.tags) return undefined;
  let ttl: number | undefined;
  if (!namesLifetime(settings)) {
    if (defaults && namesLifetime(defaults)) ttl = ttlOf(entry.content, defaults, settings.jitter);
    else if (isBare && notAfter === Infinity) return bareEntry(entry.content);
  }
  const isBareCopy = isBare && notAfter < Infinity;
  if (ttl === undefined && expiryOf(entry) <= notAfter && !isBareCopy) return entry;
  const now = Date.now();
  const left = notAfter - now;
  const wanted = ttl ?? (namesLifetime(settings) ? expiryOf(entry) - now : Infinity);
  // A custom storage may take only whole seconds, and a copy must not be rounded up.
  const exact = Math.min(wanted, left);
  const life = isBareCopy && exact > 1000 ? exact - (exact % 1000) : exact;
  if (life <= 0) return undefined;
  return withMeta(entry, metaOf(now, life, entry.meta ? entry.meta.stale : 0));
}
