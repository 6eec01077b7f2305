// A key's leases are one string of tokens, each ended by a space: with the usual single load, that
// takes one command where a set takes two, and a batch's can be read and removed together. The key's
// version may be one of the tokens (see versions.ts), so the string's life is never shortened.
import type { Send } from '../clients/driver.js';
import type { ICommand } from '../commands/command.js';
import { Script, type Inputs } from '../connection/script.js';
import type { Session } from '../connection/session.js';

/** A load that takes longer is not stored. */
export const LEASE_LIFE_MS = 15 * 60_000;
/** How long a holder that has died delays the others. */
export const LOCK_LIFE_MS = 3000;

/** One load's lease on one key, or its request for one. */
export interface ITicket {
  /** The key, without prefixes. */
  readonly key: string;
  /** Letters and digits: its mark among the key's leases, and the value of the lock if it holds that. */
  readonly token: string;
  /** Whether it asks for the lock. */
  readonly wantsLock: boolean;
}

/** The answers to a request for a lease. */
export const Grant = { denied: 0, lease: 1, leaseAndLock: 2 } as const;

/**
 * Defines `running`, and while that is set `isSwept(lease)`, for a script that has the inputs of
 * `sweepInputs`. SCAN meets a key's lease and its value at different times, so a load could commit
 * in between and be missed. On one server, therefore, no lease is given or honoured under the
 * prefixes of a running sweep. An escaped key, which starts with '!', counts as under every prefix.
 */
export const IS_SWEPT = `local running = sweeps and redis.call('get', sweeps)
running = running and cjson.decode(running)
local function isSwept(lease)
  local key = lease:sub(leaseLead + 1)
  for _, record in pairs(running) do
    for _, prefix in ipairs({unpack(record, 2)}) do
      if key:sub(1, 1) == '!' or key:sub(1, #prefix) == prefix then return true end
    end
  end
end
`;

/** Where keys are spread, the list of sweeps is out of a script's reach. */
export function sweepInputs({ isSpread, layout }: Session): Inputs<'sweeps' | 'leaseLead'> {
  return isSpread
    ? { sweeps: undefined, leaseLead: undefined }
    : { sweeps: layout.sweepsName, leaseLead: layout.leaseLead };
}

// A client may send a command again after a reconnect, so a lock can already be the asker's.
const LEASE = new Script(
  {
    keys: ['values[]', 'leases[]', 'locks[]', 'sweeps'],
    args: ['tokens[]', 'leaseLead'],
    mayRunLate: true,
  },
  `${IS_SWEPT}local function take(lease, lock, token)
  local holder, grant = lock and redis.call('get', lock), ${Grant.lease}
  if lock and (not holder or holder == token) then
    redis.call('set', lock, token, 'px', '${LOCK_LIFE_MS}')
    grant = ${Grant.leaseAndLock}
  elseif holder and holder ~= 'free' then return ${Grant.denied} end
  if running and isSwept(lease) or redis.call('set', lease, token .. ' ', 'px', '${LEASE_LIFE_MS}', 'nx') then return grant end
  redis.call('append', lease, token .. ' ')
  local left = redis.call('pttl', lease)
  if left >= 0 and left < ${LEASE_LIFE_MS} then redis.call('pexpire', lease, '${LEASE_LIFE_MS}') end
  return grant
end
local answers = values[1] and redis.call('mget', unpack(values)) or {}
local function takeMissing()
  for i = 1, #tokens do answers[i] = answers[i] or take(leases[i], locks[i], tokens[i]) end
end
-- A server that takes no writes must still answer the read.
if values[1] then pcall(takeMissing) else takeMissing() end
return answers`,
);

const keyOf = ({ key }: ITicket): string => key;
const tokenOf = ({ token }: ITicket): string => token;

/** The bytes that were found under a key, or else a `Grant`. `null` denies too. */
export type LeaseAnswer = Buffer | number | null;

function leasing(reads: boolean, withLocks: boolean): ICommand<ITicket, LeaseAnswer> {
  return {
    needsConnection: true,
    keyOf,
    send(session, tickets, slot) {
      const { layout } = session;
      const values = reads ? tickets.map(({ key }) => layout.nameOf(key)) : [];
      const leases = layout.sideNamesOf('lease', tickets, slot);
      const locks = withLocks ? layout.sideNamesOf('lock', tickets, slot) : [];
      const { sweeps, leaseLead } = sweepInputs(session);
      const read = (send: Send): Promise<LeaseAnswer[]> =>
        send('mget', values, true) as Promise<LeaseAnswer[]>;
      const plain = async (send: Send): Promise<LeaseAnswer[]> => {
        const found = reads ? await read(send) : [];
        return tickets.map((_, index) => found[index] ?? Grant.lease);
      };
      return session.run(
        LEASE,
        { values, leases, locks, sweeps, tokens: tickets.map(tokenOf), leaseLead },
        { slot, asBytes: reads, plain, stepwise: reads ? read : undefined },
      );
    },
  };
}

/** Takes leases. `locking` gives none for a key that another process has locked. */
export const takeLeases = { plain: leasing(false, false), locking: leasing(false, true) };

/** Reads each key, and for one that has no value does what `takeLeases` does. */
export const readOrLease = { plain: leasing(true, false), locking: leasing(true, true) };
