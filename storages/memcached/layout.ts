// What the bytes of an item mean.
import type { IRecord } from '../remote/backend.js';
import type { IItem } from './protocol.js';

// The `memcached` package gives meanings to the flags 2, 4 and 8, and ignores others.
const IS_BINARY = 0x100;
const HAS_EXPIRY_TRAILER = 0x200;

const TRAILER_LENGTH = 53;
const MAX_HEADER_LENGTH = 96;
const LONGEST_RELATIVE_EXPIRY = 30 * 86_400;
const LATEST_TIMESTAMP = 2 ** 31 - 1;

/** A record and the generation in which it was written. */
export interface IStampedRecord extends IRecord {
  generation: string;
}

/** Whether `text` could be a generation. */
export function isGeneration(text: string): boolean {
  return /^[0-9a-z]{16,64}$/.test(text);
}

/** `<generation> <expiresAt, or 0> <data>` */
export function toStampedItem({ data, expiresAt }: IRecord, generation: string): IItem {
  const header = `${generation} ${Number.isFinite(expiresAt) ? expiresAt : 0} `;
  return typeof data === 'string'
    ? { flags: 0, bytes: Buffer.from(header + data) }
    : { flags: IS_BINARY, bytes: Buffer.concat([Buffer.from(header), data]) };
}

/** The reverse of `toStampedItem`; `undefined` for an item that it did not make. */
export function fromStampedItem({ flags, bytes }: IItem): IStampedRecord | undefined {
  const header = /^(\w+) (\d+) /.exec(bytes.toString('latin1', 0, MAX_HEADER_LENGTH));
  if (!header || !isGeneration(header[1])) return undefined;
  const body = bytes.subarray(header[0].length);
  return {
    generation: header[1],
    expiresAt: Number(header[2]) || Infinity,
    data: flags === IS_BINARY ? body : body.toString(),
  };
}

/**
 * Text that `@node-ts-cache` can parse, with line breaks escaped as its client does. The expiry
 * follows in binary, written in spaces and tabs, because `JSON.parse` skips those.
 */
export function toPlainItem({ data, expiresAt = Infinity }: IRecord): IItem {
  const text = (data as string).replace(/[\r\n]/g, '\\$&');
  if (expiresAt === Infinity) return { flags: 0, bytes: Buffer.from(text) };
  const bits = expiresAt.toString(2).padStart(TRAILER_LENGTH, '0');
  const trailer = bits.replaceAll('0', ' ').replaceAll('1', '\t');
  return { flags: HAS_EXPIRY_TRAILER, bytes: Buffer.from(text + trailer) };
}

/** Reads what `toPlainItem` or `@node-ts-cache` wrote. */
export function fromPlainItem({ flags, bytes }: IItem): IRecord {
  const text = bytes.toString().replace(/\\([\r\n])/g, '$1');
  // `@node-ts-cache` stores strings as they are, so no text at all is the empty string.
  if (flags !== HAS_EXPIRY_TRAILER) return { data: text || '""', expiresAt: undefined };
  const bits = text.slice(-TRAILER_LENGTH).replaceAll(' ', '0').replaceAll('\t', '1');
  return { data: text.slice(0, -TRAILER_LENGTH), expiresAt: parseInt(bits, 2) || 0 };
}

/**
 * When the server should drop a record; readers enforce the exact time. The server's clock moves
 * in whole seconds and can lag, hence the margin. It reads large numbers as 32-bit timestamps.
 */
export function serverExpiry({ expiresAt = Infinity }: IRecord): number {
  const margin = 2;
  const seconds = Math.max(0, Math.ceil((expiresAt - Date.now()) / 1000)) + margin;
  if (seconds <= LONGEST_RELATIVE_EXPIRY) return seconds;
  const timestamp = Math.ceil(expiresAt / 1000) + margin;
  return timestamp <= LATEST_TIMESTAMP ? timestamp : 0;
}
