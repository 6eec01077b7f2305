import { randomId } from '../../../src/support/random-id.js';
import type { IOperation } from '../operation.js';
import type { Session } from '../session.js';
import { expiryArguments, lifeArgument, PUT } from './writes.js';

/** A request for a tag's version. */
export interface ITagClaim {
  /** The key that holds the version. */
  key: string;
  /** The least time, in milliseconds, for which it must be kept. */
  lifetime: number;
}

// KEYS: the version keys. ARGV: a new version and a life for each.
const CLAIM = `${PUT}local versions = {}
for i, name in ipairs(KEYS) do
  versions[i] = redis.call('mget', name)[1]
  if not versions[i] then
    if not put(name, ARGV[2*i-1], ARGV[2*i]) then return redis.error_reply(failure) end
    versions[i] = ARGV[2*i-1]
  end
end
for i, name in ipairs(KEYS) do
  local life, left = ARGV[2*i], redis.call('pttl', name)
  if life == '0' then redis.call('persist', name)
  elseif left >= 0 and left < tonumber(life) then redis.call('pexpire', name, life) end
end
return versions`;

/** Each tag's version, made if it is missing. Its life is only ever lengthened. */
export const claimVersions: IOperation<ITagClaim, string> = {
  keyOf: (claim) => claim.key,
  send: (session, claims, slot) =>
    session.run({
      lua: CLAIM,
      names: claims.map(({ key }) => session.layout.nameOf(key)),
      args: claims.flatMap(({ lifetime }) => [randomId(), lifeArgument(lifetime)]),
      slot,
      plain: () => Promise.all(claims.map((claim) => claimPlainly(session, claim, slot))),
    }),
};

/** A race here can only lose a version early, which makes its entries misses. */
async function claimPlainly(session: Session, claim: ITagClaim, slot?: number): Promise<string> {
  const name = session.layout.nameOf(claim.key);
  const fresh = randomId();
  const [, [version], left] = await Promise.all([
    session.send('set', [name, fresh, 'nx', ...expiryArguments(claim.lifetime)], slot),
    session.send<(string | null)[]>('mget', [name], slot),
    session.send<number>('pttl', [name], slot),
  ]);
  if (version !== fresh && left >= 0 && left < claim.lifetime) {
    const life = lifeArgument(claim.lifetime);
    if (life === '0') await session.send('persist', [name], slot);
    else await session.send('pexpire', [name, life], slot);
  }
  return version ?? fresh;
}
