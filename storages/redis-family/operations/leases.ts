import type { Argument } from '../binding.js';
import type { IOperation } from '../operation.js';
import type { Session } from '../session.js';
import { PUT, putArguments, weighWrite, writePlainly, type IEncodedWrite } from './writes.js';

/** A load that takes longer is not stored. */
export const LEASE_LIFE_MS = 15 * 60_000;
/** How long a holder that has died delays the others. */
export const LOCK_LIFE_MS = 3000;
/** Long enough for every waiter's next poll to find the marker. */
const FREE_LIFE_MS = 500;

/** One load's claim on one key. */
export interface IClaim {
  /** The key, without prefixes. */
  readonly key: string;
  /** Letters and digits: its mark among the key's leases, and the value of the lock if it holds that. */
  readonly token: string;
  /** Whether it asks for the lock. */
  readonly wantsLock: boolean;
}

/** The end of a lease. */
export interface IEnding extends IEncodedWrite {
  /** The lease that ends. */
  claim: IClaim;
  /** Leave the key's value as it is. */
  isRelease: boolean;
}

/** The answers to a claim. */
export const Grant = { denied: 0, lease: 1, leaseAndLock: 2 } as const;

// A key's leases are one string of tokens, each ended by a space: with the usual single load, that
// takes one command where a set takes two, and a batch's can be read and removed together.

// KEYS: the leases of each claim, then the locks that are wanted. ARGV: the tokens, then for each
// lock the number of its claim. A client may send a command again after a reconnect, so the lock
// can already be the asker's.
const LEASE = `local count, grants = tonumber(ARGV[#ARGV]), {}
for i = 1, count do grants[i] = ${Grant.lease} end
for k = count + 1, #KEYS do
  local i = tonumber(ARGV[k])
  local holder = redis.call('get', KEYS[k])
  if not holder or holder == ARGV[i] then
    redis.call('set', KEYS[k], ARGV[i], 'px', '${LOCK_LIFE_MS}')
    grants[i] = ${Grant.leaseAndLock}
  elseif holder ~= 'free' then grants[i] = ${Grant.denied} end
end
for i = 1, count do
  local token = ARGV[i] .. ' '
  if grants[i] ~= ${Grant.denied} and not redis.call('set', KEYS[i], token, 'px', '${LEASE_LIFE_MS}', 'nx') then
    redis.call('append', KEYS[i], token)
    redis.call('pexpire', KEYS[i], '${LEASE_LIFE_MS}')
  end
end
return grants`;

// KEYS: the leases of each ending, their values, then the locks that were wanted. ARGV: token, data
// and life of each ('-' for a release), then for each lock the number of its ending.
const END = `${PUT}local count, held, stored, left, doomed = tonumber(ARGV[#ARGV]), {}, {}, {}, {}
local leases = redis.call('mget', unpack(KEYS, 1, count))
for i = 1, count do
  local token, life = ARGV[3*i-2] .. ' ', ARGV[3*i]
  local all, rest = left[KEYS[i]] or leases[i] or '', ''
  if all ~= token then rest = (' ' .. all):gsub(' ' .. token, ' '):sub(2) end
  held[i] = rest ~= all and 1 or 0
  if held[i] == 1 then
    left[KEYS[i]] = rest
    stored[i] = life ~= '-' and put(KEYS[count+i], ARGV[3*i-1], life)
    if not stored[i] and life ~= '-' then doomed[#doomed+1] = KEYS[count+i] end
  end
end
for k = 2 * count + 1, #KEYS do
  if stored[tonumber(ARGV[count+k])] then doomed[#doomed+1] = KEYS[k] end
end
for name, rest in pairs(left) do
  if rest == '' then doomed[#doomed+1] = name end
end
if #doomed > 0 then redis.call('unlink', unpack(doomed)) end
for name, rest in pairs(left) do
  if rest ~= '' then redis.pcall('set', name, rest, 'px', '${LEASE_LIFE_MS}') end
end
for k = 2 * count + 1, #KEYS do
  if redis.call('get', KEYS[k]) == ARGV[3*tonumber(ARGV[count+k])-2] then
    redis.call('set', KEYS[k], 'free', 'px', '${FREE_LIFE_MS}')
  end
end
if failure ~= '' then return redis.error_reply(failure) end
return held`;

// KEYS: the locks. ARGV: their tokens.
const RENEW = `local kept = {}
for i, lock in ipairs(KEYS) do
  kept[i] = redis.call('get', lock) == ARGV[i] and redis.call('pexpire', lock, ${LOCK_LIFE_MS}) or 0
end
return kept`;

/** Appends the locks that `claims` want, each with its claim's number, and last their count. */
function addLocks(
  { layout }: Session,
  claims: IClaim[],
  slot: number | undefined,
  names: string[],
  args: Argument[],
): void {
  claims.forEach(({ key, wantsLock }, index) => {
    if (!wantsLock) return;
    names.push(layout.sideNameOf('lock', key, slot));
    args.push(String(index + 1));
  });
  args.push(String(claims.length));
}

/** Takes leases, and locks where they are wanted. Each result is a `Grant`. */
export const takeLeases: IOperation<IClaim, number> = {
  needsConnection: true,
  keyOf: (claim) => claim.key,
  send(session, claims, slot) {
    const names = claims.map(({ key }) => session.layout.sideNameOf('lease', key, slot));
    const args: Argument[] = claims.map(({ token }) => token);
    addLocks(session, claims, slot, names, args);
    const plain = async (): Promise<number[]> => claims.map(() => Grant.lease);
    return session.run({ lua: LEASE, names, args, slot, plain });
  },
};

/** Commits or releases leases. Each result is 1 if the lease still held. */
export const endLeases: IOperation<IEnding, number> = {
  keyOf: (ending) => ending.key,
  weigh: weighWrite,
  send(session, endings, slot) {
    const { layout } = session;
    const names = endings.map(({ key }) => layout.sideNameOf('lease', key, slot));
    const args: Argument[] = [];
    for (const ending of endings) {
      const [data, life] = putArguments(ending);
      names.push(layout.nameOf(ending.key));
      args.push(ending.claim.token, data, ending.isRelease ? '-' : life);
    }
    addLocks(
      session,
      endings.map(({ claim }) => claim),
      slot,
      names,
      args,
    );
    const plain = (): Promise<number[]> =>
      Promise.all(endings.map((ending) => endUnfenced(session, ending, slot)));
    return session.run({ lua: END, names, args, slot, plain });
  },
};

/** Releases are not worth queueing through an outage: leases and locks expire by themselves. */
export const releaseLeases: IOperation<IEnding, number> = { ...endLeases, needsConnection: true };

async function endUnfenced(session: Session, ending: IEnding, slot?: number): Promise<number> {
  if (!ending.isRelease) await writePlainly(session, ending, slot);
  return 1;
}

/** Gives locks a new life. Each result is 1 if the lock was still the claim's. */
export const renewLocks: IOperation<IClaim, number> = {
  needsConnection: true,
  keyOf: (claim) => claim.key,
  send: (session, claims, slot) =>
    session.run({
      lua: RENEW,
      names: claims.map(({ key }) => session.layout.sideNameOf('lock', key, slot)),
      args: claims.map(({ token }) => token),
      slot,
      plain: async () => claims.map(() => 0),
    }),
};
