// How a lease ends when its load is stored or given up.
import { getOrCreate } from '../../../src/support/collections.js';
import type { Send } from '../clients/driver.js';
import type { ICommand } from '../commands/command.js';
import {
  packed,
  PUT,
  UNPACK,
  weighWrite,
  writePlainly,
  type IEncodedWrite,
} from '../commands/values.js';
import { Script } from '../connection/script.js';
import { IS_SWEPT, sweepInputs, type ITicket } from './leases.js';
import { IS_CLEAN } from './watch.js';

/** Long enough for every waiter's next poll to find that a lock is free. */
const FREE_LIFE_MS = 500;

/** The end of a lease. */
export interface IEnding extends IEncodedWrite {
  ticket: ITicket;
  /** Leave the key's value as it is. */
  isRelease: boolean;
  /** Store nothing if the watcher has missed or seen an invalidation of one of these tags. */
  tags: { watcher: string; keys: string[] } | undefined;
}

/** What became of a lease. It was `kept` if it held, but nothing was to be stored. */
export const Verdict = { lost: 0, stored: 1, kept: 2 } as const;

// `lockers` and `checked` hold the numbers of the endings that each lock and each tag check is for.
// Two loads of one key may end in one batch, so what is `left` of a key's leases is carried along.
const END = new Script(
  {
    keys: ['leases[]', 'values[]', 'locks[]', 'watch', 'sweeps'],
    args: [
      'tokens[]',
      'data',
      'ends[]',
      'lives[]',
      'lockers[]',
      'watchers[]',
      'tagKeys[]',
      'checked[]',
      'leaseLead',
    ],
    mayRunLate: true,
  },
  `${PUT}${UNPACK}${IS_SWEPT}${IS_CLEAN}local doomed, left, freed, isRefused, isStored = {}, {}, {}, {}, {}
for c = 1, #watchers do
  if not isClean(watchers[c], tagKeys[c]) then for i in checked[c]:gmatch('%d+') do isRefused[i + 0] = true end end
end
local held = redis.call('mget', unpack(leases))
local verdicts = held -- Each takes the place of what it was made of, so no table has to grow.
for i = 1, #leases do
  local lease, token, holds = leases[i], tokens[i] .. ' ', true
  if held[i] == token then doomed[#doomed + 1] = lease
  else
    local rest, found = (' ' .. (left[lease] or held[i] or '')):gsub(' ' .. token, ' ')
    holds = found > 0
    if holds then left[lease] = rest:sub(2) end
  end
  if not holds or isRefused[i] or running and isSwept(lease) then verdicts[i] = ${Verdict.lost}
  elseif lives[i] == '-' then verdicts[i] = ${Verdict.kept}
  else
    verdicts[i] = ${Verdict.stored}
    if not put(values[i], dataOf(i), lives[i]) then doomed[#doomed + 1] = values[i]
    elseif locks[1] then isStored[i] = true end
  end
end

-- A lock goes when its value is stored. If the load failed, 'free' lets all its waiters load at once.
for k = 1, #locks do
  local i, lock = lockers[k], locks[k]
  if not isStored[i] and redis.call('get', lock) == tokens[i] then freed[#freed + 1] = lock end
  if isStored[i] or freed[#freed] == lock then doomed[#doomed + 1] = lock end
end
for lease, rest in next, left do
  if rest == '' then doomed[#doomed + 1], left[lease] = lease, nil end
end
if #doomed > 0 then redis.call('unlink', unpack(doomed)) end
for k = 1, #freed do redis.pcall('set', freed[k], 'free', 'px', '${FREE_LIFE_MS}') end
for lease, rest in next, left do
  local life = redis.call('pttl', lease)
  if life == -1 then redis.pcall('set', lease, rest) else redis.pcall('set', lease, rest, 'px', math.max(life, 1)) end
end
return failure == '' and verdicts or redis.error_reply(failure)`,
);

/** Commits or releases leases. Each result is a `Verdict`. */
export const endLeases: ICommand<IEnding, number> = {
  keyOf: (item) => item.key,
  weigh: weighWrite,
  send(session, endings, slot) {
    const { layout, isSpread } = session;
    const { data, ends, lives } = packed(endings);
    const [values, tokens, locks]: string[][] = [[], [], []];
    const lockers: number[] = [];
    endings.forEach(({ key, ticket, isRelease, tags }, index) => {
      values.push(layout.nameOf(key));
      tokens.push(ticket.token);
      // An address may turn out to be sharded only now, and the watch is then out of reach.
      if (isRelease || (tags && isSpread)) lives[index] = '-';
      if (!ticket.wantsLock) return;
      locks.push(layout.sideNameOf('lock', key, slot));
      lockers.push(index + 1);
    });
    const leases = layout.sideNamesOf('lease', endings, slot);
    const { watchers, tagKeys, checked } =
      !isSpread && endings.some(({ tags }) => tags) ? tagChecks(endings) : NO_CHECKS;
    const watch = watchers.length > 0 ? layout.watchName : undefined;
    const { sweeps, leaseLead } = sweepInputs(session);
    const plain = async (send: Send): Promise<number[]> => {
      await Promise.all(endings.map((it) => it.isRelease || writePlainly(session, send, it)));
      return endings.map(({ isRelease }) => (isRelease ? Verdict.kept : Verdict.stored));
    };
    return session.run(
      END,
      {
        leases,
        values,
        locks,
        watch,
        sweeps,
        tokens,
        data,
        ends,
        lives,
        lockers,
        watchers,
        tagKeys,
        checked,
        leaseLead,
      },
      { slot, plain },
    );
  },
};

/** Releases are not worth queueing through an outage: leases and locks expire by themselves. */
export const releaseLeases: ICommand<IEnding, number> = { ...endLeases, needsConnection: true };

type TagChecks = Record<'watchers' | 'tagKeys' | 'checked', string[]>;

const NO_CHECKS: TagChecks = { watchers: [], tagKeys: [], checked: [] };

/** Each pair of watcher and tag once, with the numbers of the endings that it decides. */
function tagChecks(endings: IEnding[]): TagChecks {
  const { watchers, tagKeys, checked }: TagChecks = { watchers: [], tagKeys: [], checked: [] };
  const places = new Map<string, number>();
  endings.forEach(({ tags }, index) => {
    for (const key of tags?.keys ?? []) {
      const add = (): number => (
        watchers.push(tags!.watcher),
        tagKeys.push(key),
        checked.push('') - 1
      );
      checked[getOrCreate(places, `${tags!.watcher} ${key}`, add)] += ` ${index + 1}`;
    }
  });
  return { watchers, tagKeys, checked };
}
