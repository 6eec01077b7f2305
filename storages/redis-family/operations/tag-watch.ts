// A load that learns its tags from its result cannot read their versions beforehand. While such
// loads run, one hash puts their starts and all tag invalidations in order, with no clock:
//   seq       counts invalidations         w<id>    seq when that watcher started
//   watchers  counts the w fields          t<key>   seq at that tag's last invalidation
// A watcher that is missing from the hash is refused, so dropping the hash is always safe.
import type { IOperation } from '../operation.js';
import { LEASE_LIFE_MS } from './leases.js';

const MAX_FIELDS = 10_000;

const START = `local hash = KEYS[1]
local seq = redis.call('hincrby', hash, 'seq', 0)
if redis.call('hlen', hash) > ${MAX_FIELDS} then redis.call('unlink', hash) seq = 0 end
for _, id in ipairs(ARGV) do
  redis.call('hincrby', hash, 'watchers', redis.call('hsetnx', hash, 'w' .. id, seq))
end
redis.call('pexpire', hash, ${LEASE_LIFE_MS})
return {}`;

const RECORD = `local hash = KEYS[1]
local size = redis.call('hlen', hash)
if size == 0 then return {} end
local seq = size + #ARGV <= ${MAX_FIELDS} and redis.pcall('hincrby', hash, 'seq', 1)
if type(seq) ~= 'number' then redis.call('unlink', hash) return {} end
for _, key in ipairs(ARGV) do redis.call('hset', hash, 't' .. key, seq) end
return {}`;

const CHECK = `local clean = {}
for i = 1, #ARGV / 2 do
  local seen = redis.call('hmget', KEYS[1], 'w' .. ARGV[2*i-1], 't' .. ARGV[2*i])
  clean[i] = seen[1] and tonumber(seen[2] or 0) <= tonumber(seen[1]) and 1 or 0
end
return clean`;

const STOP = `local hash = KEYS[1]
for _, id in ipairs(ARGV) do
  if redis.call('hdel', hash, 'w' .. id) == 1 and redis.call('hincrby', hash, 'watchers', -1) <= 0 then
    redis.call('unlink', hash)
  end
end
return {}`;

/** Each item is the arguments that it adds, the first of which also orders it. */
function onWatchHash(lua: string, needsConnection = false): IOperation<string[], number> {
  return {
    needsConnection,
    keyOf: (item) => item[0],
    nameOf: (session) => session.layout.watchName,
    send: (session, items, slot) =>
      session.run({
        lua,
        names: [session.layout.watchName],
        args: items.flat(),
        slot,
        plain: async () => items.map(() => 1),
      }),
  };
}

/** Registers each `[watcherId]`. */
export const startWatching = onWatchHash(START, true);

/** Records the invalidation of each `[tagKey]`, if anybody watches. */
export const recordTags = onWatchHash(RECORD);

/** For each `[watcherId, tagKey]`, 1 if the tag is known not to have been invalidated since. */
export const checkTags = onWatchHash(CHECK);

/** Removes each `[watcherId]`, and the hash with the last one. */
export const stopWatching = onWatchHash(STOP, true);
