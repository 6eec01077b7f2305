import { createHash } from 'node:crypto';

const HASHED = 'tiercache#';

/** A short ASCII name that only these `parts` have. */
export function hashedName(...parts: string[]): string {
  // JSON keeps the parts apart, and lone surrogates too, which UTF-8 would merge.
  return HASHED + createHash('sha256').update(JSON.stringify(parts)).digest('hex');
}

/** Whether `text` survives the trip through UTF-8. */
export function isWellFormed(text: string): boolean {
  return !/\p{Surrogate}/u.test(text);
}

/** What a server calls an entry: the prefix and the key where it allows that, or else a hash. */
export function storedName(
  keyPrefix: string,
  key: string,
  isAllowed: (name: string) => boolean,
): string {
  const name = keyPrefix + key;
  const isUsable = name !== '' && !name.startsWith(HASHED) && isAllowed(name) && isWellFormed(name);
  return isUsable ? name : hashedName(keyPrefix, key);
}
