// The roster `!peers` has a record for each process that may be trusting local copies, which lapses
// no earlier than that trust. Three more records say what the roster itself is worth:
//   !head     its epoch, the server that it was made on, and the turn of the last request
//   !born     never renewed, so it tells the epoch's age
//   !unknown  stands for the peers that a lost roster may have had, and never answers
// A roster that turns up on another server was replicated or restored, and may lack the latest
// records. It gets a new epoch, as a missing one does. Whoever knew another epoch then adds
// `!unknown`, until the new one is as old as the longest trust.
import { ignore } from '../../../src/support/maybe-async.js';
import { randomId } from '../../../src/support/random-id.js';
import { atRoster, ROSTER } from '../commands/roster.js';
import { Script } from '../connection/script.js';
import type { Session } from '../connection/session.js';

const ROSTER_LIFE_MS = 24 * 3600_000;
/** The record that stands for the peers of a lost roster. */
export const UNKNOWN = '!unknown';
const LOST_EPOCH = '?';

/** The roster after a visit. */
export interface IRosterState {
  epoch: string;
  longest: number;
  /** The milliseconds that each peer has left. */
  left: Record<string, number>;
  /** For how many more milliseconds a peer may be trusting on the strength of an earlier roster. */
  youth: number;
  /** Why the message was not published, if so. */
  unsent?: string;
}

const VISIT = new Script(
  {
    keys: ['roster'],
    args: ['newEpoch', 'known', 'longest', 'peer', 'life', 'channel', 'message'],
  },
  `${ROSTER}local server = tostring(redis.pcall('info', 'server')):match('run_id:(%w+)') or ''
local LEFT, TRUST, EPOCH, SERVER, TURN = 1, 2, 3, 4, 5
local records, left = load(roster), {}
for _, record in pairs(records) do longest = math.max(longest, record[TRUST]) end
local head = records['!head']
if not head or (head[SERVER] ~= server and head[SERVER] ~= '' and server ~= '') then
  if head then known = head[EPOCH] end
  head = {0, 0, newEpoch, server, 0}
  records['!head'], records['!born'] = head, {${ROSTER_LIFE_MS}, 0}
end
head[LEFT] = ${ROSTER_LIFE_MS}
local youth = records['!born'] and longest - (${ROSTER_LIFE_MS} - records['!born'][LEFT]) or 0
if known ~= '' and known ~= head[EPOCH] and youth > 0 then records['${UNKNOWN}'] = {youth, longest} end
if peer == '' then head[TURN] = head[TURN] + 1 else records[peer] = life > 0 and {life, life} or nil end
if save(roster, records) then
  message = message:sub(1, -2) .. ',"epoch":"' .. head[EPOCH] .. '","turn":' .. head[TURN] .. '}'
end
local sent = redis.pcall('publish', channel, message)
for id, record in pairs(records) do if record[TRUST] > 0 then left[id] = record[LEFT] end end
return cjson.encode({epoch = head[EPOCH], longest = longest, left = left, youth = youth, unsent = type(sent) == 'table' and sent.err or nil})`,
);

/** The roster, as one subscription visits it. */
export class Roster {
  /** The longest trust that it knows a peer to have. */
  longest = 0;
  private epoch = '';

  /**
   * Renews the record of `peer` for `life` milliseconds, or removes it with 0. With no peer it is a
   * request. In the same atomic step it publishes `message`, a JSON object that gets `epoch` and `turn`
   * if the roster could be saved. Where scripts are forbidden there is no roster, and no result.
   */
  async visit(
    session: Session,
    channel: string,
    message: string,
    peer = '',
    life = 0,
  ): Promise<IRosterState | undefined> {
    this.longest = Math.max(this.longest, life);
    const inputs = {
      roster: session.layout.peersName,
      newEpoch: randomId(),
      // A client that has lost a connection may be talking to a server that has lost the roster.
      known: this.epoch || (session.link.hasReconnected ? LOST_EPOCH : ''),
      longest: Math.ceil(this.longest),
      peer,
      life: Math.ceil(life),
      channel,
      message,
    };
    const reply = await atRoster<string | undefined>(session, inputs.roster, (there, slot) => {
      const plain = (): Promise<undefined> =>
        there.send('publish', [channel, message]).then(ignore);
      return there.run(VISIT, inputs, { slot, plain });
    });
    if (reply === undefined) return void session.lack('peers', 'EVAL is denied');
    const state = JSON.parse(reply) as IRosterState;
    this.epoch = state.epoch;
    this.longest = Math.max(this.longest, state.longest);
    if (state.unsent) throw new Error(state.unsent);
    return state;
  }
}
