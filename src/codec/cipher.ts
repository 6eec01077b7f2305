/** Authenticated encryption under one key. */
export interface ICipher {
  /** Encrypts `plain` so that it opens only with the same `context`. */
  seal(plain: Uint8Array, context: string): Uint8Array;
  /** The plain bytes, or `undefined` if the key or the context differs or the data was changed. */
  open(sealed: Uint8Array, context: string): Uint8Array | undefined;
}
