// Invalidating keys. Their scripts are always sent whole, so that none can run out of order.
import type { Send } from '../clients/driver.js';
import { Script, type Inputs } from '../connection/script.js';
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

/** The inputs of `WRITING`. */
export const WRITE_KEYS = ['values[]', 'doomed[]', 'watch'] as const;
export const WRITE_ARGS = ['data', 'ends[]', 'lives[]', 'tagKeys[]', 'channel', 'message'] as const;
type WriteNames = (typeof WRITE_KEYS | typeof WRITE_ARGS)[number];
type WriteInputs = Inputs<WriteNames> & { doomed: string[]; message: string };

/**
 * Makes the writes, and leaves in `errors` the error of each, or '', and last that of the message.
 * A value that does not fit still invalidates the old one.
 */
export const WRITING = `${PUT}${UNPACK}${RECORD}${ANNOUNCE}local errors = {}
for i, name in ipairs(values) do
  if not put(name, dataOf(i), lives[i]) then table.insert(doomed, name) end
  errors[i] = lives[i] ~= '' and failure or ''
end
if watch then record(watch, tagKeys) end
redis.call('unlink', unpack(doomed))
table.insert(errors, announce())
`;

const WRITE = new Script(
  { keys: [...WRITE_KEYS], args: [...WRITE_ARGS] },
  `${WRITING}return errors`,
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
      const inputs = writeInputs(session, writes, sender, slot);
      const errors = await session.run(WRITE, inputs, {
        slot,
        plain: (send) => writeWithoutScript(session, writes, inputs, send),
        stepwise: (send) => writeWithoutScript(session, writes, inputs, send, true),
      });
      const unsent = errors.pop();
      if (unsent) session.lack('pub/sub', unsent);
      return writes.length === all.length
        ? errors
        : all.map((it) => (errors.some(Boolean) ? errors[writes.indexOf(it)] : ''));
    },
  };
}

/** What `WRITING` needs for `writes`. The leases and locks of their keys are `doomed` in any case. */
export function writeInputs(
  session: Session,
  writes: IEncodedWrite[],
  sender: string | undefined,
  slot: number | undefined,
): WriteInputs {
  const { layout } = session;
  const keys = writes.map(({ key }) => key);
  // Where keys are spread, the watch is on another server, and is told afterwards.
  const tagKeys = session.isSpread ? [] : keys.filter((_, index) => writes[index].isTag);
  const leases = layout.sideNamesOf('lease', writes, slot);
  return {
    values: keys.map((key) => layout.nameOf(key)),
    doomed: leases.concat(layout.sideNamesOf('lock', writes, slot)),
    watch: tagKeys.length > 0 ? layout.watchName : undefined,
    tagKeys,
    channel: layout.channel,
    message: sender === undefined ? '' : keysMessage(session, sender, keys),
    ...packed(writes),
  };
}

/** `WRITING` with plain commands. Leases go first: a load that commits in between is overwritten. */
export async function writeWithoutScript(
  session: Session,
  writes: IEncodedWrite[],
  { doomed, message }: WriteInputs,
  send: Send,
  isSlotMoving = false,
): Promise<string[]> {
  const ended = send('unlink', doomed);
  // Each command is then redirected by itself, and could overtake the one before it.
  if (isSlotMoving) await ended;
  const replies = [ended, ...writes.map((it) => writePlainly(session, send, it))];
  await Promise.allSettled(replies);
  if (message) await publish(session, message);
  await Promise.all(replies);
  return [''];
}

/** Removes Redis keys by name. */
export const unlinkNames: ICommand<string, never> = {
  chunkSize: 1000,
  keyOf: (name) => name,
  nameOf: (_, name) => name,
  send: (session, names, slot) => session.send('unlink', names, slot).then(() => []),
};
