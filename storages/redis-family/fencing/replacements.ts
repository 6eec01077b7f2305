// A replacement is an invalidating write with a check in front: it stores only while its lease holds.
import type { ICommand } from '../commands/command.js';
import type { IEncodedWrite } from '../commands/values.js';
import {
  WRITE_ARGS,
  WRITE_KEYS,
  writeInputs,
  writeWithoutScript,
  WRITING,
} from '../commands/writes.js';
import { Script } from '../connection/script.js';
import { IS_SWEPT, LEASE_LIFE_MS, sweepInputs } from './leases.js';

/** The tokens of reloads start with this. No other token has a capital. */
export const RELOAD_MARK = 'R';
/** The lease of a replacement no longer held. */
export const OVERTAKEN = '-';

/** A write, and the token of its lease. */
export interface IReplacement extends IEncodedWrite {
  token: string;
  /** See `IFencedWrite.isReload`. */
  isReload: boolean | undefined;
}

// Tokens stand in the order in which their loads began, so those behind this one are of later loads.
// A put that would end a later reload deletes, since that may have read newer data.
const REPLACE = new Script(
  { keys: [...WRITE_KEYS, 'sweeps'], args: [...WRITE_ARGS, 'token', 'isReload', 'leaseLead'] },
  `${IS_SWEPT}local lease, spared = doomed[1], ''
local later = (' ' .. (redis.call('get', lease) or '')):match(' ' .. token .. '( .*)')
local holds = later and not (running and isSwept(lease)) and (isReload or not later:find(' ${RELOAD_MARK}'))
if isReload and not later then return {'${OVERTAKEN}', ''} end
if not holds then lives[1] = '' end
${WRITING}if isReload and holds then for other in later:gmatch(' (${RELOAD_MARK}%w+)') do spared = spared .. other .. ' ' end end
if spared ~= '' then redis.pcall('set', lease, spared, 'px', '${LEASE_LIFE_MS}') end
return {holds and errors[1] or '${OVERTAKEN}', errors[2]}`,
);

/** Like `invalidating`. Each result is `OVERTAKEN`, the server's error, or else empty. */
export function replacing(sender: string | undefined): ICommand<IReplacement, string> {
  return {
    keyOf: (write) => write.key,
    send(session, writes, slot) {
      const lastOf = new Map(writes.map((write) => [write.key, write]));
      const replace = async (write: IReplacement): Promise<string> => {
        const { key, token, isReload } = write;
        const deletion = { ...write, data: undefined };
        // A write that the next one is about to overtake need not show its value in between.
        const sent = isReload || lastOf.get(key) === write ? write : deletion;
        const inputs = writeInputs(session, [sent], sender, slot);
        const [result, unsent] = await session.run(
          REPLACE,
          { ...inputs, ...sweepInputs(session), token, isReload: isReload ? '1' : undefined },
          {
            slot,
            plain: (send) => writeWithoutScript(session, [sent], inputs, send),
            // No lease can be checked while its slot moves.
            stepwise: (send) =>
              writeWithoutScript(session, [deletion], inputs, send, true).then(() => [OVERTAKEN]),
          },
        );
        if (unsent) session.lack('pub/sub', unsent);
        return result || (sent === write ? '' : OVERTAKEN);
      };
      return Promise.all(writes.map(replace));
    },
  };
}
