import type { IOperation } from '../operation.js';
import type { Session } from '../session.js';

const READ = `return redis.call('mget', unpack(KEYS))`;

const LIFE = `local left = {}
for i, name in ipairs(KEYS) do left[i] = redis.call('pttl', name) end
return left`;

const itself = (key: string): string => key;

/** The bytes under each key. MGET answers `null` for a key of another type too. */
export const readBytes: IOperation<string, Buffer | null> = {
  needsConnection: true,
  chunkSize: 1000,
  keyOf: itself,
  send(session, keys, slot) {
    const names = keys.map((key) => session.layout.nameOf(key));
    const plain = (): Promise<(Buffer | null)[]> => session.send('mget', names, slot, true);
    // A replica may still hold an invalidated value, and scripts always go to the primary.
    return session.link.binding.readsReplicas
      ? session.run({ lua: READ, names, args: [], slot, asBytes: true, plain })
      : session.read(plain);
  },
};

/** Each key's PTTL: -1 if it never expires, -2 if it is missing. */
export const readLife: IOperation<string, number> = {
  needsConnection: true,
  keyOf: itself,
  send(session, keys, slot) {
    const names = keys.map((key) => session.layout.nameOf(key));
    const plain = (): Promise<number[]> =>
      Promise.all(names.map((name) => session.send<number>('pttl', [name], slot)));
    return session.run({ lua: LIFE, names, args: [], slot, plain });
  },
};

/** Makes a round trip behind the calls that came before, and gives the session that made it. */
export const roundTrip: IOperation<string, Session> = {
  needsConnection: true,
  keyOf: itself,
  nameOf: (session) => session.layout.watchName,
  async send(session, items, slot) {
    await session.read(() => session.send('pttl', [session.layout.watchName], slot));
    return items.map(() => session);
  },
};
