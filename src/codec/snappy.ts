import { requirePeer } from '../platform/node.js';
import { messageOf } from '../support/errors.js';
import { CodecFailure, tooLarge } from './failure.js';

interface ISnappy {
  compressSync(data: Uint8Array): Uint8Array;
  uncompressSync(data: Uint8Array, options: { asBuffer: true }): Uint8Array;
}

/** The densest element of the format is a copy of 64 bytes, written in 3. */
const BEST_RATIO = 22;

let snappy: ISnappy | undefined;

/** Loads `snappy`, or throws an error that gives its install command. */
export function loadSnappy(): ISnappy {
  return (snappy ??= requirePeer<ISnappy>('snappy', 'compression'));
}

/** The size that `data` says it has uncompressed, or `undefined` if it cannot be Snappy. */
export function declaredSize(data: Uint8Array): number | undefined {
  let size = 0;
  for (let index = 0; index < 5 && index < data.length; index++) {
    size += (data[index] & 0x7f) * 128 ** index;
    if (data[index] >= 0x80) continue;
    // The first element is always a literal, whose two low bits are zero.
    return (data[index + 1] & 3) === 0 && size <= data.length * BEST_RATIO ? size : undefined;
  }
  return undefined;
}

/** Unpacks raw Snappy, after checking that the result will fit in `maxBytes`. */
export function decompress(data: Uint8Array, maxBytes: number): Uint8Array {
  const size = declaredSize(data);
  if (size === undefined) throw new CodecFailure('its compressed data is damaged');
  if (size > maxBytes) throw tooLarge(maxBytes);
  let library: ISnappy;
  try {
    library = loadSnappy();
  } catch (error) {
    throw new CodecFailure(messageOf(error).replace(/^tiercache: /, ''));
  }
  return library.uncompressSync(data, { asBuffer: true });
}
