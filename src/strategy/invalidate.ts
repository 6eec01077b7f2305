// An invalidation as the user made it: applied now, and repeated if a transaction or a lagging
// replica could still show a loader the old data.
import { andThen, attempt, ignore, type MaybePromise } from '../support/maybe-async.js';
import { detached } from '../support/timers.js';
import type { Engine } from './engine.js';
import { apply, asDelete, type Invalidation } from './invalidation/invalidation.js';
import { scopes } from './load/scope.js';
import { repeat } from './rewrite.js';
import type { Door } from './view.js';

/** Makes `invalidation` take effect in every tier. It fails if one could not be reached. */
export function invalidate(door: Door, invalidation: Invalidation): MaybePromise<void> {
  const { engine, subclass } = door;
  const made = subclass ? subclass.invalidate(invalidation) : false;
  if (made !== false) return andThen(made, ignore);
  // What a transaction sets may be rolled back.
  const due = scopes.store?.getStore()?.transaction?.open ? asDelete(invalidation) : invalidation;
  return withRepeats(
    engine,
    () => apply(engine.follower, due),
    () => applyAgain(door, due),
    due,
  );
}

/**
 * Calls `evict` now and again when the open transaction ends, and `afterLag` once `replicaLag` has
 * passed after each. A transaction repeats evictions with an equal `description` only once.
 */
export function withRepeats<T>(
  engine: Engine,
  evict: () => T,
  afterLag: () => unknown = evict,
  description?: Invalidation,
): T {
  const run = (): T => {
    engine.lag?.add(later(engine, afterLag));
    return evict();
  };
  const transaction = scopes.store?.getStore()?.transaction?.open;
  if (transaction) {
    const again = later(engine, run);
    const isSameForAll = description && engine.tiers.partitioned.length === 0;
    transaction.hold(isSameForAll ? engine.id + JSON.stringify(description) : again, again);
  }
  return run();
}

/** `action` as the present caller would run it. Nobody is left to hear of a failure but the log. */
function later(
  { telemetry, tiers }: Engine,
  action: () => MaybePromise<unknown>,
): () => MaybePromise<unknown> {
  const contexts = tiers.writable.map(({ guard }) => guard.facade.contextForLater());
  const asCaller = contexts.find((it) => it !== detached) ?? detached;
  const report = (error: unknown): void =>
    telemetry.reportFailure('delete', 'an invalidation could not be repeated', error);
  return () => asCaller(() => attempt(action, report));
}

function applyAgain(door: Door, invalidation: Invalidation): MaybePromise<unknown> {
  const applyOnly = (it: Invalidation): MaybePromise<void> => apply(door.engine.follower, it);
  const deletion = asDelete(invalidation);
  if (deletion.kind !== 'keys') return applyOnly(deletion);
  const written = invalidation.kind === 'sets' ? invalidation.entries : undefined;
  const { keys, aliases } = deletion;
  return Promise.all([
    repeat(door, keys, written, applyOnly),
    applyOnly({ kind: 'keys', keys: [], aliases }),
  ]);
}
