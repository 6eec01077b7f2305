// Invalidating keys. Their scripts are always sent whole, so that none can run out of order.
import type { Send } from '../clients/driver.js';
import { Script } from '../connection/script.js';
import type { Session } from '../connection/session.js';
import type { ICommand } from './command.js';
import { ANNOUNCE, keysMessage, publish } from './messages.js';
import { packed, PUT, UNPACK, weighWrite, writePlainly, type IEncodedWrite } from './values.js';

/** Past this many fields the watch hash is dropped, which refuses the loads that relied on it. */
export const MAX_WATCH_FIELDS = 10_000;

/** Defines `record(watch, tagKeys)`, which notes invalidations for running loads: see `fencing/watch.ts`. */
export const RECORD = `local function record(watch, tagKeys)
  local size = redis.call('hlen', watch)
  if size == 0 then return end
  local seq = size + #tagKeys <= ${MAX_WATCH_FIELDS} and redis.pcall('hincrby', watch, 'seq', 1)
  if type(seq) ~= 'number' then return redis.call('unlink', watch) end
  for _, tagKey in ipairs(tagKeys) do redis.call('hset', watch, 't' .. tagKey, seq) end
end
`;

// Each answers with the error of each write, or '', and last with that of the message.
const DELETE = new Script(
  { keys: ['doomed[]'], args: ['channel', 'message'] },
  `${ANNOUNCE}redis.call('unlink', unpack(doomed))
return {announce()}`,
);

// A value that does not fit still invalidates the old one.
const WRITE = new Script(
  {
    keys: ['values[]', 'doomed[]', 'watch'],
    args: ['data', 'ends[]', 'lives[]', 'tagKeys[]', 'channel', 'message'],
  },
  `${PUT}${UNPACK}${RECORD}${ANNOUNCE}local errors = {}
for i, name in ipairs(values) do
  if not put(name, dataOf(i), lives[i]) then table.insert(doomed, name) end
  errors[i] = lives[i] ~= '' and failure or ''
end
if watch then record(watch, tagKeys) end
redis.call('unlink', unpack(doomed))
table.insert(errors, announce())
return errors`,
);

/**
 * Sets or deletes keys, ends their leases, locks and versions, and publishes that in the name of
 * `sender` unless it is `undefined`. Each result is the server's error, or else empty.
 */
export function invalidating(sender: string | undefined): ICommand<IEncodedWrite, string> {
  return {
    keyOf: (write) => write.key,
    weigh: weighWrite,
    async send(session, all, slot) {
      // The script stores before it deletes, so only the last write of each key may reach it.
      const writes = all.length === 1 ? all : [...new Map(all.map((it) => [it.key, it])).values()];
      const message =
        sender === undefined
          ? ''
          : keysMessage(
              session,
              sender,
              writes.map(({ key }) => key),
            );
      const errors = await sendWrites(session, writes, slot, message);
      const unsent = errors.pop();
      if (unsent) session.lack('pub/sub', unsent);
      return writes.length === all.length
        ? errors
        : all.map((it) => (errors.some(Boolean) ? errors[writes.indexOf(it)] : ''));
    },
  };
}

function sendWrites(
  session: Session,
  writes: IEncodedWrite[],
  slot: number | undefined,
  message: string,
): Promise<string[]> {
  const { layout } = session;
  const { channel } = layout;
  const values = writes.map(({ key }) => layout.nameOf(key));
  const doomed = leasesAndLocksOf(session, writes, slot);
  const call = {
    slot,
    plain: () => writeWithoutScript(session, writes, message, slot),
    stepwise: (send: Send) => writeWithoutScript(session, writes, message, slot, send),
  };
  // Where keys are spread, the watch is on another server, and is told afterwards.
  const tagKeys = session.isSpread ? [] : writes.filter(({ isTag }) => isTag).map(({ key }) => key);
  if (tagKeys.length === 0 && writes.every(({ data }) => data === undefined)) {
    return session.run(DELETE, { doomed: values.concat(doomed), channel, message }, call);
  }
  const watch = tagKeys.length > 0 ? layout.watchName : undefined;
  return session.run(
    WRITE,
    { values, doomed, watch, ...packed(writes), tagKeys, channel, message },
    call,
  );
}

/**
 * The same with plain commands. Given `oneByOne`, each names one key, as a slot that is moving
 * demands. Leases go first: a load that commits in between is overwritten.
 */
export async function writeWithoutScript(
  session: Session,
  writes: IEncodedWrite[],
  message: string,
  slot: number | undefined,
  oneByOne?: Send,
): Promise<string[]> {
  const { layout } = session;
  const send = oneByOne ?? session.sendTo(slot);
  const sideNames = leasesAndLocksOf(session, writes, slot);
  const ended = oneByOne
    ? await Promise.all(sideNames.map((name) => send('unlink', [name])))
    : send('unlink', sideNames);
  const replies = [ended, ...writes.map((it) => writePlainly(send, layout.nameOf(it.key), it))];
  await Promise.allSettled(replies);
  if (message) await publish(session, message);
  await Promise.all(replies);
  return [''];
}

function leasesAndLocksOf({ layout }: Session, writes: IEncodedWrite[], slot?: number): string[] {
  return layout.sideNamesOf('lease', writes, slot).concat(layout.sideNamesOf('lock', writes, slot));
}

/** Removes Redis keys by name. */
export const unlinkNames: ICommand<string, never> = {
  chunkSize: 1000,
  keyOf: (name) => name,
  nameOf: (_, name) => name,
  send: (session, names, slot) => session.send('unlink', names, slot).then(() => []),
};
