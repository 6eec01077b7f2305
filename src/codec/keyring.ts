import { createCipher } from '../platform/node-cipher.js';
import { fromBase64, isBytes } from './bytes.js';
import type { ICipher } from './cipher.js';
import { CodecFailure } from './failure.js';
import type { IEncryptionOptions } from './options.js';

const KEY_BYTES = 32;

/** The keys of the `encryption` option: the first writes, and all read. */
export class Keyring {
  private readonly ciphers: ICipher[];

  constructor(options: IEncryptionOptions) {
    const keys: unknown = options?.keys;
    if (!Array.isArray(keys) || keys.length === 0) {
      throw new TypeError('tiercache: encryption.keys must be an array of at least one key');
    }
    this.ciphers = Array.from(keys, (key, index) => createCipher(parseKey(key, index)));
  }

  /** Encrypts the entry under `key`. */
  seal(key: string, plain: Uint8Array): Uint8Array {
    return this.ciphers[0].seal(plain, key);
  }

  /** Decrypts the entry under `key`. */
  open(key: string, sealed: Uint8Array): Uint8Array {
    for (const cipher of this.ciphers) {
      const plain = cipher.open(sealed, key);
      if (plain) return plain;
    }
    throw new CodecFailure(
      'no encryption key opens it: its key is gone, or it was changed or moved',
    );
  }
}

function parseKey(key: unknown, index: number): Uint8Array {
  if (isBytes(key) && key.length === KEY_BYTES) return key;
  // A key read from a file or from `openssl` ends in a line break.
  const text = typeof key === 'string' ? key.trim() : '';
  if (/^[\da-f]{64}$/i.test(text)) {
    return Uint8Array.from(text.match(/../g) ?? [], (pair) => parseInt(pair, 16));
  }
  if (/^[\w+/-]{43}=?$/.test(text)) return fromBase64(text);
  // The message describes the key and never shows it.
  let found: string = typeof key;
  if (typeof key === 'string') found = `text of ${text.length} characters`;
  if (isBytes(key)) found = `${key.length} bytes`;
  throw new TypeError(
    `tiercache: encryption.keys[${index}] must be 32 bytes, as bytes, hex or base64, but is ` +
      `${found}. Make one with: openssl rand -hex 32`,
  );
}
