import type { Argument } from '../binding.js';
import { isForbidden } from '../errors.js';
import { keysMessage } from '../messages.js';
import type { IOperation } from '../operation.js';
import type { Session } from '../session.js';

/** A value on its way to Redis. */
export interface IEncodedWrite {
  /** The key, without prefixes. */
  key: string;
  /** The encoded value; `undefined` deletes the key. */
  data: Argument | undefined;
  /** Milliseconds, or `Infinity`. */
  lifetime: number;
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

// KEYS: value, leases, lock of each write. ARGV: data and life of each, then channel and message.
// A value that does not fit still invalidates the old one.
const WRITE = `${PUT}local count, doomed = #KEYS / 3, {}
for i = 1, count do
  if not put(KEYS[3*i-2], ARGV[2*i-1], ARGV[2*i]) then doomed[#doomed+1] = KEYS[3*i-2] end
  doomed[#doomed+1] = KEYS[3*i-1]
  doomed[#doomed+1] = KEYS[3*i]
end
redis.call('unlink', unpack(doomed))
local sent = ARGV[2*count+1] and redis.pcall('publish', ARGV[2*count+1], ARGV[2*count+2])
return {failure, type(sent) == 'table' and sent.err or ''}`;

/** A lifetime as the scripts take it: whole milliseconds, or `'0'` for no expiry. */
export function lifeArgument(lifetime: number): string {
  return lifetime > Number.MAX_SAFE_INTEGER / 2 ? '0' : String(Math.max(1, Math.ceil(lifetime)));
}

/** The arguments of SET that give a key `lifetime`. */
export function expiryArguments(lifetime: number): string[] {
  const life = lifeArgument(lifetime);
  return life === '0' ? [] : ['px', life];
}

/** The `data` and `life` that `put` takes for a write. An empty life stores nothing. */
export function putArguments({ data, lifetime }: IEncodedWrite): [Argument, string] {
  return data === undefined ? ['', ''] : [data, lifeArgument(lifetime)];
}

/** Roughly how many bytes a write adds to its command. */
export function weighWrite({ key, data }: IEncodedWrite): number {
  return key.length + (data?.length ?? 0);
}

/** Sets or deletes one key with a plain command. */
export function writePlainly(
  session: Session,
  { key, data, lifetime }: IEncodedWrite,
  slot: number | undefined,
): Promise<unknown> {
  const name = session.layout.nameOf(key);
  return data === undefined
    ? session.send('unlink', [name], slot)
    : session.send('set', [name, data, ...expiryArguments(lifetime)], slot);
}

/** Publishes an invalidation. A server that forbids it fails nothing. */
export async function publish(session: Session, message: string): Promise<void> {
  try {
    await session.send('publish', [session.layout.channel, message]);
  } catch (error) {
    if (!isForbidden(error)) throw error;
    session.onForbidden('pub/sub', error);
  }
}

/**
 * Sets or deletes keys, voids their leases and locks, and publishes that in the name of `sender`
 * unless it is `undefined`. Each result is why the value was not stored, or `''`.
 */
export function invalidating(sender: string | undefined): IOperation<IEncodedWrite, string> {
  return {
    keyOf: (write) => write.key,
    weigh: weighWrite,
    async send(session, all, slot) {
      const { layout } = session;
      // The script stores before it deletes, so only the last write of each key may reach it.
      const latest = new Map(all.map((write) => [write.key, write]));
      const writes = [...latest.values()];
      const message = sender === undefined ? undefined : keysMessage(sender, [...latest.keys()]);
      const names: string[] = [];
      const args: Argument[] = [];
      for (const write of writes) {
        names.push(...layout.namesOf(write.key, slot));
        args.push(...putArguments(write));
      }
      if (message) args.push(layout.channel, message);

      const plain = async (): Promise<string[]> => {
        const sideNames = names.filter((_, index) => index % 3 !== 0);
        const replies = [
          session.send('unlink', sideNames, slot),
          ...writes.map((write) => writePlainly(session, write, slot)),
        ];
        await Promise.allSettled(replies);
        if (message) await publish(session, message);
        await Promise.all(replies);
        return ['', ''];
      };
      const [failure, unsent] = await session.run({ lua: WRITE, names, args, slot, plain });
      if (unsent) session.onForbidden('pub/sub', unsent);
      return all.map((write) => (write.data === undefined ? '' : failure));
    },
  };
}

/** Removes Redis keys by name. */
export const unlinkNames: IOperation<string, never> = {
  chunkSize: 1000,
  keyOf: (name) => name,
  nameOf: (_, name) => name,
  send: (session, names, slot) => session.send('unlink', names, slot).then(() => []),
};
