import { SERIALIZATION_OPTION_NAMES } from '../../src/codec/options.js';
import type { ISerializationOptions } from '../../src/codec/serializer.js';
import { checkOptionNames } from '../../src/storage/option-names.js';
import { parseDuration, type Duration } from '../../src/support/duration.js';
import { invalidOption } from '../../src/support/errors.js';
import { isWellFormed } from './key-layout.js';

/** The options of every storage of the Redis family. */
export interface IRedisFamilyOptions extends ISerializationOptions {
  /** The lifetime of a write that names none; 0 means no expiry. Default: one day. */
  maxAge?: Duration;
  /**
   * Goes before every key, after any prefix of the client's. `''` shares entries with a running
   * `@node-ts-cache` deployment. Default: `'tiercache:'`.
   */
  keyPrefix?: string;
  /** With `keyPrefix: ''`, lets `clear()` remove every key of the database. Default: `false`. */
  ownsDatabase?: boolean;
  /** `false` neither announces invalidations nor follows those of other processes. */
  broadcast?: boolean;
  /**
   * How long local tiers may serve their copies after the subscription was last known to work.
   * Default: 5 seconds.
   */
  broadcastTimeout?: Duration;
  /**
   * An invalidation resolves only when every other process with this option has dropped its local
   * copies, or can no longer be trusting them. Default: `false`.
   */
  waitForPeers?: boolean;
  /**
   * Keeps local copies that can no longer be trusted as old values for `staleIfError`. Such a copy
   * may have been invalidated unheard. Default: `false`.
   */
  staleWhenCutOff?: boolean;
  /**
   * The one address hides several shards, as with twemproxy, Envoy or Redis Enterprise, so every
   * command must stay on one shard. A Cluster client does not need it. Default: `false`.
   */
  sharded?: boolean;
  /**
   * `false` promises that no process of an earlier release uses this Redis, which saves the checks and
   * scans that only those need. Default: `true`.
   */
  mixedReleases?: boolean;
}

/** The options that are on or off, with their defaults. */
const SWITCHES = {
  ownsDatabase: false,
  broadcast: true,
  waitForPeers: false,
  staleWhenCutOff: false,
  sharded: false,
  mixedReleases: true,
};

/** The options, checked and with defaults. Times are in milliseconds. */
export type ISettings = typeof SWITCHES & { maxAge: number; keyPrefix: string; grace: number };

/** What other caches call these options. */
export const ALIASES = { maxAge: 'ttl stdTTL expire', sharded: 'proxy' };

/** Tells the storage's options from the client's, where one object holds both. */
export const OPTION_NAMES: readonly string[] = [
  'maxAge',
  'keyPrefix',
  'broadcastTimeout',
  ...Object.keys(SWITCHES),
  ...SERIALIZATION_OPTION_NAMES,
];

/** Warns once of each option that `storage` would ignore. It also takes those in `others`. */
export function checkNames(options: unknown, storage: string, others: string[] = []): void {
  const known = [...OPTION_NAMES, ...others];
  if (typeof options === 'object') checkOptionNames(options, { storage, known, aliases: ALIASES });
}

/** Throws unless `options` is an object. */
export function checkIsObject(options: unknown): void {
  if (typeof options === 'object' && options !== null) return;
  // Text here is likely to be a URL, password included.
  if (typeof options !== 'string') throw invalidOption('options', 'an object', options);
  throw new TypeError('tiercache: options must be an object, but is a string');
}

/** Checks `options` and fills in the defaults. */
export function settingsOf(options: IRedisFamilyOptions): ISettings {
  checkIsObject(options);
  const { maxAge = 86_400, broadcastTimeout = 5, keyPrefix = 'tiercache:' } = options;
  if (typeof keyPrefix !== 'string' || !isWellFormed(keyPrefix)) {
    throw invalidOption('keyPrefix', 'well-formed text', keyPrefix);
  }
  const switches = { ...SWITCHES };
  for (const name of Object.keys(switches) as (keyof typeof switches)[]) {
    const { [name]: value = switches[name] } = options;
    if (typeof value !== 'boolean') throw invalidOption(name, 'true or false', value);
    switches[name] = value;
  }
  if (switches.waitForPeers && !switches.broadcast) {
    throw new TypeError('tiercache: waitForPeers needs the broadcast, but broadcast is false');
  }
  const age = parseDuration(maxAge, 'maxAge');
  if (age < 0) throw invalidOption('maxAge', 'zero or more', maxAge);
  const grace = parseDuration(broadcastTimeout, 'broadcastTimeout');
  if (grace <= 0 || grace === Infinity) {
    throw invalidOption('broadcastTimeout', 'a finite duration above zero', broadcastTimeout);
  }
  return { maxAge: age, keyPrefix, grace, ...switches };
}
