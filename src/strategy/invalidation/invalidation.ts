import type { ICacheEntry } from '../../storage/contract.js';
import type { CacheError } from '../../support/errors.js';
import {
  all,
  andThen,
  attempt,
  each,
  ignore,
  isThenable,
  type MaybePromise,
} from '../../support/maybe-async.js';
import { sleep } from '../../support/timers.js';
import { methodTag, tagKey as tagKeyOf, type Change } from '../model/key-space.js';
import type { ISettings } from '../model/settings.js';
import { entryFor } from '../tier/entry-for.js';
import type { Deadline } from '../tier/deadline.js';
import type { ITerms } from '../tier/facade.js';
import type { Tier } from '../tier/tier.js';
import { erase, write } from '../tier/write.js';
import type { Follower } from './follower.js';
import { deleteOwned } from './owned.js';

const RETRY_MS = 250;

/**
 * All that promises "no later call sees the old value". It is plain data, so it can be held and
 * applied again. Keys and prefixes are the stored ones; `space` is a namespace's prefix.
 */
export type Invalidation =
  | ISets
  | { kind: 'keys'; keys: string[]; aliases?: string[] }
  /** `''` clears. Entries under it that have the tag `tagKey` need not be looked for. */
  | { kind: 'prefix'; prefix: string; tagKey?: string }
  /** It reaches the namespaces inside `space` too. */
  | { kind: 'tags'; space: string; tags: string[] }
  /** The entries that one cached method wrote under keys of its own making. */
  | { kind: 'owner'; space: string; owner: string; sparesTag?: boolean };

/** An entry for each key, or none to delete it. */
interface ISets {
  kind: 'sets';
  entries: Map<string, ICacheEntry | undefined>;
  /** Other keys that the same calls may be stored under. They are deleted, with no event. */
  aliases?: string[];
  settings: ISettings;
  /** For the keys that have a lifetime of their own. */
  ownSettings?: Map<string, ISettings>;
  /** What a `Put` adds: what must hold in a fenced tier, or `false` to delete the key in that tier. */
  termsOf?(tier: Tier, key: string): ITerms | false | undefined;
  deadline?: Deadline;
  reloadedBy?: Change['reloadedBy'];
}

/** `invalidation` with nothing to store. */
export function asDelete(invalidation: Invalidation): Invalidation {
  if (invalidation.kind !== 'sets') return invalidation;
  return { kind: 'keys', keys: [...invalidation.entries.keys()], aliases: invalidation.aliases };
}

/** Makes `invalidation` take effect in the cache of `follower`, and tells its listeners. */
export function apply(follower: Follower, invalidation: Invalidation): MaybePromise<void> {
  const { tiers } = follower;
  const { delete: deleted } = tiers.telemetry.events;
  let done: MaybePromise<void>;
  switch (invalidation.kind) {
    case 'sets':
      return set(follower, invalidation);
    case 'keys':
      done = change(follower, 'delete', {
        keys: invalidation.keys.concat(invalidation.aliases ?? []),
      });
      for (const key of invalidation.keys) deleted.emit({ key });
      return done;
    case 'tags': {
      const { space, tags } = invalidation;
      done = change(follower, 'delete', { keys: tags.map((tag) => tagKeyOf(space, tag)) });
      deleted.emit({ tags });
      return done;
    }
    case 'prefix': {
      const { prefix, tagKey } = invalidation;
      const unable = tiers.writable.find((tier) => !tier.canDelete(prefix));
      if (unable) throw unable.cannotList('delete');
      const options = { isCoveredByTag: tagKey !== undefined };
      // Both start now, the tag first, and a failure of one does not stop the other.
      const steps = [
        () => change(follower, 'delete', { keys: tagKey === undefined ? [] : [tagKey] }),
        () =>
          change(follower, prefix === '' ? 'clear' : 'delete', { prefix }, (tier, after) =>
            erase(tier, { prefix }, after, options),
          ),
      ];
      done = andThen(
        each(steps, (step) => step()),
        ignore,
      );
      deleted.emit({ prefix });
      return done;
    }
    case 'owner':
      done = deleteOwned(follower, invalidation, (keys) => apply(follower, { kind: 'keys', keys }));
      if (invalidation.sparesTag) return done;
      // Entries may depend on a call of the method that left no entry to be found.
      return andThen(done, () =>
        change(follower, 'delete', {
          keys: [tagKeyOf(invalidation.space, methodTag(invalidation.owner))],
        }),
      );
  }
}

function set(
  follower: Follower,
  { entries, aliases = [], settings, ownSettings, termsOf, deadline, reloadedBy }: ISets,
): MaybePromise<void> {
  const { all: tiers, telemetry } = follower.tiers;
  // Worked out before anything is written, as the user's functions may throw.
  const writes = tiers.map((tier) => [
    ...[...entries].map(([key, it]) => {
      const terms = termsOf?.(tier, key);
      const own = ownSettings?.get(key) ?? settings;
      return {
        ...terms,
        key,
        entry: it && terms !== false ? entryFor(tier, it, own, Infinity) : undefined,
      };
    }),
    ...aliases.map((key) => ({ key, entry: undefined })),
  ]);
  const done = change(
    follower,
    'write',
    { keys: [...entries.keys(), ...aliases], reloadedBy },
    (tier, notBefore) =>
      write(tier, writes[tier.index], settings, { isInvalidation: true, deadline, notBefore }),
  );
  const { events } = telemetry;
  for (const [key, entry] of entries) (entry ? events.set : events.delete).emit({ key });
  if (!settings.deferWrite || !isThenable(done) || [...entries.values()].includes(undefined)) {
    return done;
  }
  done.catch((failure: CacheError) => telemetry.report(failure));
}

/**
 * Revokes what is in flight, then changes every tier, even if one fails. A fenced tier waits for
 * those behind it, or another process could fill it from them with the old value.
 */
function change(
  follower: Follower,
  operation: string,
  what: Change,
  send = (tier: Tier, notBefore?: Promise<unknown>): unknown => erase(tier, what, notBefore),
): MaybePromise<void> {
  if (what.keys?.length === 0) return;
  const { tiers } = follower;
  follower.forget(what);
  follower.announce(what);
  let failure: CacheError | undefined;
  const pending: Promise<unknown>[] = [];
  for (let i = tiers.writable.length - 1; i >= 0; i--) {
    const tier = tiers.writable[i];
    const notBefore = tier.fence && pending.length > 0 ? Promise.all(pending) : undefined;
    const written = attempt(
      () => send(tier, notBefore),
      (error) => {
        // The host may end the request before the timer of the replay fires.
        if (tiers.waitUntil)
          tiers.recover(tier, () => sleep(RETRY_MS).then(() => tier.guard.recovery.hurry()));
        failure = tier.failure(operation, error);
      },
    );
    if (isThenable(written)) pending.push(written);
  }
  const written = all(pending);
  if (isThenable(written)) tiers.track(written);
  return andThen(written, () => {
    if (failure) throw failure;
    const peers = tiers.writable.map(({ guard }) =>
      guard.facade.coordination.broadcast?.whenPeersHeard?.(),
    );
    return andThen(all(peers), ignore);
  });
}
