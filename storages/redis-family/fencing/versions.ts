// A tag's version is the value of the tag's key. A key's own version is a token among the key's
// leases, because every invalidation of the key, by any release, already deletes those.
import { versionedKeyOf } from '../../../src/storage/shapes.js';
import { randomId } from '../../../src/support/random-id.js';
import type { Send } from '../clients/driver.js';
import type { ICommand } from '../commands/command.js';
import type { Queue } from '../commands/queue.js';
import { expiryArguments, lifeArgument, PUT } from '../commands/values.js';
import { Script } from '../connection/script.js';
import type { Session } from '../connection/session.js';
import { distinct } from './distinct.js';

/** A request for a version, to be kept for at least `lifetime` milliseconds. */
interface IClaim {
  versionKey: string;
  lifetime: number;
}

/** Where and how one version is kept. */
interface IPlace {
  name: string;
  /** Finds the version in the stored text, in Lua and in JavaScript alike. */
  pattern: string;
}

const OF_TAG = '.*';
const OF_KEY = 'v:[^ ]* ';

/** A key's version keeps its place among commands, and its slot, by that key. */
const keyOf = (versionKey: string): string => versionedKeyOf(versionKey) ?? versionKey;

function placeOf({ layout }: Session, versionKey: string, slot: number | undefined): IPlace {
  const owner = versionedKeyOf(versionKey);
  if (owner === undefined) return { name: layout.nameOf(versionKey), pattern: OF_TAG };
  return { name: layout.sideNameOf('lease', owner, slot), pattern: OF_KEY };
}

const versionIn = (text: string | null, { pattern }: IPlace): string | undefined =>
  pattern === OF_TAG ? (text ?? undefined) : text?.match(pattern)?.[0];

const freshFor = ({ pattern }: IPlace): string =>
  pattern === OF_TAG ? randomId() : `v:${randomId()} `;

const CLAIM = new Script(
  { keys: ['names[]'], args: ['patterns[]', 'fresh[]', 'lives[]'], mayRunLate: true },
  `${PUT}local versions, texts = {}, redis.call('mget', unpack(names))
for i, text in ipairs(texts) do
  versions[i] = text and text:match(patterns[i])
  if not versions[i] then
    versions[i] = fresh[i]
    if text then redis.call('append', names[i], fresh[i])
    elseif not put(names[i], fresh[i], lives[i]) then return redis.error_reply(failure) end
  end
end
for i, text in ipairs(texts) do
  local left = text and redis.call('pttl', names[i]) or -1
  if left >= 0 and lives[i] == '0' then redis.call('persist', names[i])
  elseif left >= 0 and left < lives[i] + 0 then redis.call('pexpire', names[i], lives[i]) end
end
return versions`,
);

const claiming = distinct<IClaim, string>(
  {
    keyOf: (claim) => keyOf(claim.versionKey),
    send(session, claims, slot) {
      const places = claims.map(({ versionKey }) => placeOf(session, versionKey, slot));
      const inputsOf = (
        from: number,
        to?: number,
      ): Record<'names' | 'patterns' | 'fresh' | 'lives', string[]> => ({
        names: places.slice(from, to).map(({ name }) => name),
        patterns: places.slice(from, to).map(({ pattern }) => pattern),
        fresh: places.slice(from, to).map(freshFor),
        lives: claims.slice(from, to).map(({ lifetime }) => lifeArgument(lifetime)),
      });
      const claimAlone = async (send: Send, at: number): Promise<string> =>
        ((await send('eval', CLAIM.argumentsFor(inputsOf(at, at + 1)))) as string[])[0];
      return session.run(CLAIM, inputsOf(0), {
        slot,
        plain: (send) =>
          Promise.all(places.map((it, at) => claimPlainly(send, it, claims[at].lifetime))),
        stepwise: (send) => Promise.all(claims.map((_, at) => claimAlone(send, at))),
      });
    },
  },
  (claim) => claim.versionKey,
  (one, other) => (other.lifetime > one.lifetime ? other : one),
);

/** Each version, made if it is missing. Its life is only ever lengthened. */
export function claimVersions(queue: Queue, keys: string[], lifetime: number): Promise<string[]> {
  const claims = keys.map((versionKey) => ({ versionKey, lifetime }));
  return queue.add(claiming, claims);
}

/** A race here can only lose a version early, which makes its entries misses. */
async function claimPlainly(send: Send, place: IPlace, lifetime: number): Promise<string> {
  const { name } = place;
  const fresh = freshFor(place);
  const [, [text], left] = await Promise.all([
    send('set', [name, fresh, 'nx', ...expiryArguments(lifetime)]),
    send('mget', [name]) as Promise<(string | null)[]>,
    send('pttl', [name]) as Promise<number>,
  ]);
  if (text !== fresh && left >= 0 && left < lifetime) {
    const life = lifeArgument(lifetime);
    if (life === '0') await send('persist', [name]);
    else await send('pexpire', [name, life]);
  }
  return versionIn(text, place) ?? fresh;
}

const READ = new Script(
  { keys: ['names[]'], args: [] },
  `return redis.call('mget', unpack(names))`,
);

const reading: ICommand<string, string | undefined> = {
  needsConnection: true,
  chunkSize: 1000,
  keyOf,
  async send(session, versionKeys, slot) {
    const places = versionKeys.map((key) => placeOf(session, key, slot));
    const names = places.map(({ name }) => name);
    const plain = (): Promise<(string | null)[]> => session.send('mget', names, slot);
    // Behind one address, only a script reaches the shard that has a key's leases.
    const needsScript = session.isSharded && places.some(({ pattern }) => pattern === OF_KEY);
    const texts = await (needsScript ? session.run(READ, { names }, { slot, plain }) : plain());
    return texts.map((text, at) => versionIn(text, places[at]));
  },
};

const readingOnce = distinct(reading, (versionKey) => versionKey);

/** Each version, if there is one. */
export function readVersions(queue: Queue, keys: string[]): Promise<(string | undefined)[]> {
  return queue.add(readingOnce, keys);
}
