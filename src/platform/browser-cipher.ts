// Stands in for node-cipher.ts in browsers and React Native.
import type { ICipher } from '../codec/cipher.js';

/** Web Crypto answers only with promises, and the codec is synchronous. */
export function createCipher(_keyBytes: Uint8Array): ICipher {
  throw new Error('tiercache: the encryption option is available only on Node and Bun');
}
