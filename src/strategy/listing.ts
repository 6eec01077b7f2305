// Finding entries without knowing their keys.
import { inBatches } from '../support/collections.js';
import { CacheError } from '../support/errors.js';
import { andThen, ignore, type MaybePromise } from '../support/maybe-async.js';
import type { Engine } from './engine.js';
import { expiryOf, type IFoundEntry } from './entry.js';
import { deleteKeys } from './invalidation.js';
import { toStoredKey, toUserKey } from './key-space.js';
import { readTier } from './tiers/read.js';
import type { Tier } from './tiers/tier.js';

const BATCH = 200;

type Filter = (entry: IFoundEntry) => boolean;

/** The keys in `space` that start with `prefix` and have a fresh entry, each once. */
export async function* listKeys(
  engine: Engine,
  space: string,
  prefix: string,
): AsyncGenerator<string> {
  const unable = engine.writable.find(({ guard }) => !guard.driver.canList);
  if (unable) throw unable.cannotList('keys');
  engine.localCopies.dropIfUnheard();
  const seen = new Set<string>();
  const isFresh: Filter = (entry) => Date.now() < expiryOf(entry);
  for (const tier of engine.tiers.filter(({ guard }) => guard.driver.canList)) {
    for await (const keys of scan(tier, space, prefix, isFresh)) {
      for (const key of keys) if (!seen.has(key) && seen.add(key)) yield toUserKey(space, key)!;
    }
  }
}

/** Deletes the entries in `space` that the method `owner` wrote. It reads every entry there. */
export function deleteOwned(engine: Engine, space: string, owner: string): MaybePromise<void> {
  for (const tier of engine.writable) {
    if (!tier.guard.driver.canList) throw tier.cannotList('delete');
    if (!tier.isBare) continue;
    const message =
      `tiercache: ${owner} makes its own keys, and the bare storage "${tier.name}" does not ` +
      'record which they are. Wrap it in an ExpirationStrategy, or evict by key or prefix.';
    throw new CacheError(message, { operation: 'delete', tier: tier.name });
  }
  const users = new Set([engine]);
  for (const { guard } of engine.writable) guard.members.forEach((other) => users.add(other));
  for (const user of users) user.forget({ prefix: user === engine ? space : '' });
  const isOwned: Filter = (entry) => entry.owner === owner;
  const listings = engine.writable.map(({ guard, space: outer }) =>
    guard.driver.isAsync === false ? guard.driver.storage.keys!(outer + space) : undefined,
  );
  if (listings.every((keys) => keys && Symbol.iterator in keys)) {
    const owned = engine.writable.flatMap(
      (tier, i) =>
        select(tier, [...(listings[i] as Iterable<string>)], space, '', isOwned) as string[],
    );
    return deleteKeys(engine, [...new Set(owned)]);
  }
  return (async () => {
    // A write-back that is under way would land after the scan had passed its key.
    await Promise.all([...users].map((user) => user.whenWritten()));
    const owned = new Set<string>();
    for (const tier of engine.writable) {
      await patiently(tier, (onProgress) => tier.fence?.revoke(tier.space + space, onProgress));
      for await (const keys of scan(tier, space, '', isOwned)) keys.forEach((it) => owned.add(it));
    }
    for await (const keys of inBatches(owned, BATCH)) await deleteKeys(engine, keys);
  })();
}

/** The keys of the entries in `tier` that pass `filter`, in batches. */
async function* scan(
  tier: Tier,
  space: string,
  prefix: string,
  filter: Filter,
): AsyncGenerator<string[]> {
  let onProgress: (() => void) | undefined;
  const stored = tier.space + toStoredKey(space, prefix);
  const listing = await patiently(tier, () =>
    tier.guard.driver.storage.keys!(stored, () => onProgress?.()),
  );
  // Reading a memory tier reorders it, so its keys are taken before any is read.
  const batches = inBatches(Symbol.iterator in listing ? [...listing] : listing, BATCH);
  try {
    for (;;) {
      const { done, value: keys } = await patiently(tier, (signal) => {
        onProgress = signal;
        return batches.next();
      });
      if (done) return;
      yield await patiently(tier, () => select(tier, keys, space, prefix, filter));
    }
  } finally {
    batches.return(undefined).catch(ignore);
  }
}

function select(
  tier: Tier,
  storedKeys: string[],
  space: string,
  prefix: string,
  filter: Filter,
): MaybePromise<string[]> {
  const keys = storedKeys
    .filter((key) => key.startsWith(tier.space + space))
    .map((key) => key.slice(tier.space.length))
    .filter((key) => toUserKey(space, key)?.startsWith(prefix));
  if (keys.length === 0) return keys;
  return andThen(readTier(tier, keys), (found) =>
    keys.filter((_, i) => found[i] && filter(found[i])),
  );
}

/** Runs a step that may take long, as long as it makes progress. A failure names the tier. */
async function patiently<T>(
  tier: Tier,
  step: (onProgress: () => void) => MaybePromise<T>,
): Promise<T> {
  try {
    if (tier.guard.breaker.isOpen) throw new Error(tier.guard.breaker.reason);
    return await tier.deadline.whileProgressing(step);
  } catch (error) {
    throw tier.failure('keys', error);
  }
}
