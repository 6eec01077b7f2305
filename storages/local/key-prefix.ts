import { CacheRefusalError, invalidOption } from '../../src/support/errors.js';

/** The options of a storage that shares its store with other data. */
export interface IKeyPrefixOptions {
  /** Starts every key that the storage writes. Default: `'tiercache:'`. */
  keyPrefix?: string;
  /** With `keyPrefix: ''`, says that the store holds nothing else, which allows `clear()`. */
  ownsDatabase?: boolean;
}

/** The checked `keyPrefix` option. */
export function keyPrefixOf({ keyPrefix = 'tiercache:' }: IKeyPrefixOptions): string {
  if (typeof keyPrefix !== 'string') throw invalidOption('keyPrefix', 'a string', keyPrefix);
  return keyPrefix;
}

/** Refuses a `clear()` that could not tell the storage's keys from others. */
export function checkMayClear({ keyPrefix, ownsDatabase }: IKeyPrefixOptions): void {
  if (keyPrefix !== '' || ownsDatabase === true) return;
  throw new CacheRefusalError(
    "tiercache: with keyPrefix '', clear() could remove other data. Set a keyPrefix, or ownsDatabase: true",
  );
}
