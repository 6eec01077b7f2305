// How values and their lifetimes are handed to Redis, in scripts and without.
import type { ICoordinatedWrite } from '../../../src/storage/coordinator.js';
import { isObject } from '../../../src/support/collections.js';
import type { Argument, Send } from '../clients/driver.js';
import type { Session } from '../connection/session.js';

/** A value on its way to Redis. */
export interface IEncodedWrite {
  /** The key, without prefixes. */
  key: string;
  /** The encoded value; `undefined` deletes the key. */
  data: Argument | undefined;
  /** Milliseconds, or `Infinity`. */
  lifetime: number;
  /** The key holds a tag's version. */
  isTag?: boolean;
}

/** A value that is refused becomes a delete, so that the old one does not stand in for it. */
export function encode(
  { serializer, settings, problems }: Session,
  { key, content, isTag, lifetime = settings.maxAge || Infinity }: ICoordinatedWrite,
  refusals: Pick<Session['problems'], 'report'> = problems,
): IEncodedWrite {
  let data: string | Uint8Array | undefined;
  try {
    if (content !== undefined && lifetime > 0) data = serializer.encode(key, content);
  } catch (error) {
    refusals.report(error as Error);
  }
  // The clients send a plain Uint8Array as the text "1,2,3".
  if (typeof data === 'object') data = Buffer.from(data.buffer, data.byteOffset, data.length);
  return { key, data: data as Argument | undefined, lifetime, isTag };
}

/** The value of each key, whose replies stand in `replies` from `start` on. Only bytes are one. */
export function decodeEach(
  { serializer, problems }: Session,
  keys: string[],
  replies: (Buffer | number | null)[],
  start: number,
): unknown[] {
  return keys.map((key, index) => {
    const data = replies[start + index];
    return isObject(data) ? serializer.decodeOrReport(key, data, problems) : undefined;
  });
}

/**
 * Defines `put(name, data, life)`, which tells whether it stored. Redis checks `maxmemory` only
 * until a script's first write, so every script calls `put` before it deletes anything. After one
 * failure nothing more is tried, and `failure` holds the reason.
 */
export const PUT = `local failure = ''
local function put(name, data, life)
  if life == '' or failure ~= '' then return false end
  local reply = life == '0' and redis.pcall('set', name, data) or redis.pcall('set', name, data, 'px', life)
  failure = reply.err or ''
  return failure == ''
end
`;

/** Defines `dataOf(i)`, for a script that has the inputs of `packed`. */
export const UNPACK = `local function dataOf(i) return data:sub((ends[i - 1] or 0) + 1, ends[i]) end
`;

/** The data of `writes` as one argument, where each one `ends` in it, and their `lives` for `put`. */
export function packed(writes: IEncodedWrite[]): { data: Buffer; ends: number[]; lives: string[] } {
  let text: string | undefined = '';
  for (const { data = '' } of writes)
    text = typeof data === 'string' && text !== undefined ? text + data : undefined;
  const all =
    text === undefined
      ? Buffer.concat(writes.map(({ data = '' }) => Buffer.from(data)))
      : Buffer.from(text);
  const isAscii = all.length === text?.length;
  let end = 0;
  const ends = writes.map(
    ({ data = '' }) => (end += isAscii ? data.length : Buffer.byteLength(data)),
  );
  const lives = writes.map(({ data, lifetime }) =>
    data === undefined ? '' : lifeArgument(lifetime),
  );
  // Tracing libraries print every argument of a script. They get "?", and the socket gets the bytes.
  all.toString = conceal;
  return { data: all, ends, lives };
}

const conceal = (): string => '?';

/** A lifetime as the scripts take it: whole milliseconds, or `'0'` for no expiry. */
export function lifeArgument(lifetime: number): string {
  return lifetime > Number.MAX_SAFE_INTEGER / 2 ? '0' : String(Math.max(1, Math.ceil(lifetime)));
}

/** The arguments of SET that give a key `lifetime`. */
export function expiryArguments(lifetime: number): string[] {
  const life = lifeArgument(lifetime);
  return life === '0' ? [] : ['px', life];
}

/** Roughly how many bytes a write adds to its command. */
export function weighWrite({ key, data }: IEncodedWrite): number {
  return key.length + (data?.length ?? 0);
}

/** Sets or deletes one key with a plain command. */
export function writePlainly(
  { layout }: Session,
  send: Send,
  { key, data, lifetime }: IEncodedWrite,
): Promise<unknown> {
  const name = layout.nameOf(key);
  return data === undefined
    ? send('unlink', [name])
    : send('set', [name, data, ...expiryArguments(lifetime)]);
}
