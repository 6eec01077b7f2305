import { concat, toBytes, toText, type Encoded } from './bytes.js';

/**
 * What stands before everything that is not plain JSON. JSON cannot start with `~`. Nor can raw
 * Snappy start with any of these: its second byte would be a multiple of four.
 */
export const Marker = {
  rich: '~rich:',
  codecText: '~codec:',
  codecQuoted: '~codec-quoted:',
  codecBytes: '~codec-bytes:',
  snappy: '~snappy:',
  encrypted: '~aes:',
  base64: '~base64:',
} as const;

/** One of the markers. */
export type Marker = (typeof Marker)[keyof typeof Marker];

const MARKERS = Object.values(Marker);
const LONGEST = Math.max(...MARKERS.map((marker) => marker.length));
const TILDE = 0x7e;

/** Puts `marker` before `body`. */
export function mark(marker: Marker, body: Encoded): Encoded {
  return typeof body === 'string' ? marker + body : concat(toBytes(marker), body);
}

/** The marker that `data` starts with, if any. */
export function markerOf(data: Encoded): Marker | undefined {
  const isText = typeof data === 'string';
  if ((isText ? data.charCodeAt(0) : data[0]) !== TILDE) return undefined;
  const head = isText ? data : toText(data.subarray(0, LONGEST));
  return MARKERS.find((marker) => head.startsWith(marker));
}

/** What follows `marker` in `data`. */
export function bodyOf(marker: Marker, data: Encoded): Encoded {
  return typeof data === 'string' ? data.slice(marker.length) : data.subarray(marker.length);
}
