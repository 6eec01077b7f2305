import type { Session } from '../connection/session.js';
import { perform } from './batch.js';

/**
 * Defines `load(name)` and `save(name, records)` for a roster: a table of records that lapse one by
 * one, kept as JSON under one key. A loaded record starts with the milliseconds that it has left.
 *
 * The documented permissions have no TIME, and no process's clock is to be relied on. So the key's
 * own expiry is the clock, and a stored record starts with how long before the key it lapses.
 */
export const ROSTER = `local function load(name)
  local records, isRead, stored = {}, pcall(cjson.decode, redis.call('mget', name)[1])
  local left = redis.call('pttl', name)
  for id, record in pairs(isRead and type(stored) == 'table' and stored or {}) do
    record[1] = left - record[1]
    if record[1] > 0 then records[id] = record end
  end
  return records
end
local function save(name, records)
  local life, stored = 0, {}
  for _, record in pairs(records) do life = math.max(life, record[1]) end
  if life == 0 then return redis.call('unlink', name) end
  for id, record in pairs(records) do stored[id] = {life - record[1], unpack(record, 2)} end
  return not redis.pcall('set', name, cjson.encode(stored), 'px', life).err
end
`;

/** Runs `send` for the roster `name` on the server that holds it, at once and not through the queue. */
export async function atRoster<R>(
  session: Session,
  name: string,
  send: (session: Session, slot: number | undefined) => Promise<R>,
): Promise<R> {
  const [reply] = await perform<string, R>(
    session,
    {
      needsConnection: true,
      keyOf: () => '',
      nameOf: () => name,
      send: async (there, _, slot) => [await send(there, slot)],
    },
    [name],
  );
  return reply;
}
