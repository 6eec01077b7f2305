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
  /** Its member in the key's set of leases, and the value of the lock if it holds that. */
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

// KEYS: leases and lock of each claim. ARGV: its token, and whether it wants the lock.
// A client may send a command again after a reconnect, so the lock can already be the asker's.
const LEASE = `local grants = {}
for i = 1, #KEYS / 2 do
  local token, grant = ARGV[2*i-1], ${Grant.lease}
  if ARGV[2*i] == '1' then
    local holder = redis.call('get', KEYS[2*i])
    if not holder or holder == token then
      redis.call('set', KEYS[2*i], token, 'px', ${LOCK_LIFE_MS})
      grant = ${Grant.leaseAndLock}
    elseif holder ~= 'free' then grant = ${Grant.denied} end
  end
  if grant ~= ${Grant.denied} then
    redis.call('sadd', KEYS[2*i-1], token)
    redis.call('pexpire', KEYS[2*i-1], '${LEASE_LIFE_MS}')
  end
  grants[i] = grant
end
return grants`;

// KEYS: value, leases, lock of each ending. ARGV: its token, flags, data and life.
// The flags are 'l' if it asked for the lock, and 'r' for a release.
const END = `${PUT}local count, held, stored = #KEYS / 3, {}, {}
for i = 1, count do
  held[i] = redis.call('sismember', KEYS[3*i-1], ARGV[4*i-3])
  stored[i] = held[i] == 1 and put(KEYS[3*i-2], ARGV[4*i-1], ARGV[4*i])
end
for i = 1, count do
  local token, flags, lock = ARGV[4*i-3], ARGV[4*i-2], KEYS[3*i]
  if held[i] == 1 then
    redis.call('srem', KEYS[3*i-1], token)
    if not stored[i] and not flags:find('r') then redis.call('unlink', KEYS[3*i-2]) end
  end
  if flags:find('l') then
    if stored[i] then redis.call('unlink', lock)
    elseif redis.call('get', lock) == token then redis.call('set', lock, 'free', 'px', ${FREE_LIFE_MS}) end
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

/** Takes leases, and locks where they are wanted. Each result is a `Grant`. */
export const takeLeases: IOperation<IClaim, number> = {
  needsConnection: true,
  keyOf: (claim) => claim.key,
  send(session, claims, slot) {
    const names: string[] = [];
    const args: string[] = [];
    for (const { key, token, wantsLock } of claims) {
      const [, leases, lock] = session.layout.namesOf(key, slot);
      names.push(leases, lock);
      args.push(token, wantsLock ? '1' : '');
    }
    const plain = async (): Promise<number[]> => claims.map(() => Grant.lease);
    return session.run({ lua: LEASE, names, args, slot, plain });
  },
};

/** Commits or releases leases. Each result is 1 if the lease still held. */
export const endLeases: IOperation<IEnding, number> = {
  keyOf: (ending) => ending.key,
  weigh: weighWrite,
  send(session, endings, slot) {
    const names: string[] = [];
    const args: Argument[] = [];
    for (const ending of endings) {
      const flags = (ending.claim.wantsLock ? 'l' : '') + (ending.isRelease ? 'r' : '');
      names.push(...session.layout.namesOf(ending.key, slot));
      args.push(ending.claim.token, flags, ...putArguments(ending));
    }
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
      names: claims.map(({ key }) => session.layout.namesOf(key, slot)[2]),
      args: claims.map(({ token }) => token),
      slot,
      plain: async () => claims.map(() => 0),
    }),
};
