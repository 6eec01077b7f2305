// Finding a tier's entries without knowing their keys.
import { inBatches } from '../../support/collections.js';
import { andThen, ignore, type MaybePromise } from '../../support/maybe-async.js';
import type { IFoundEntry } from '../model/entry.js';
import { toStoredKey, toUserKey } from '../model/key-space.js';
import { Reading } from './read.js';
import { request } from './request.js';
import type { Tier } from './tier.js';

const BATCH = 200;

/** Picks entries. */
export type Filter = (entry: IFoundEntry) => boolean;

/** The keys of the entries in `tier` that pass `filter`, in batches. */
export async function* scan(
  tier: Tier,
  space: string,
  prefix: string,
  filter: Filter,
): AsyncGenerator<string[]> {
  let onProgress: (() => void) | undefined;
  const stored = tier.space + toStoredKey(space, prefix);
  const listing = await longStep(tier, () =>
    tier.guard.facade.storage.keys!(stored, () => onProgress?.()),
  );
  // Reading a memory tier reorders it, so its keys are taken before any is read.
  const batches = inBatches(Symbol.iterator in listing ? [...listing] : listing, BATCH);
  try {
    for (;;) {
      const { done, value: keys } = await longStep(tier, (signal) => {
        onProgress = signal;
        return batches.next();
      });
      if (done) return;
      yield await longStep(tier, () => select(tier, keys, space, prefix, filter));
    }
  } finally {
    batches.return(undefined).catch(ignore);
  }
}

/** Those of the listed `storedKeys` whose entries pass `filter`. */
export function select(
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
  return andThen(request(tier.guard.breaker, new Reading(tier, keys)), (found) =>
    keys.filter((_, i) => found[i] && filter(found[i])),
  );
}

/** Runs a step that may take long, as long as it makes progress. A failure names the tier. */
export async function longStep<T>(
  tier: Tier,
  step: (onProgress: () => void) => MaybePromise<T>,
): Promise<T> {
  try {
    tier.guard.breaker.assertAllows('read');
    return await tier.deadline.whileProgressing(step);
  } catch (error) {
    throw tier.failure('keys', error);
  }
}
