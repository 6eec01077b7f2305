// The door into a cache, for decorators and for the strategy's own methods: try the hit shortcut,
// else join the key's flight or open one, and wait for its answer.
import { attempt, isThenable, type MaybePromise } from '../support/maybe-async.js';
import { answerEach, answerOf, noteCall, start } from './answers.js';
import { Call, type IBatchLoader, type ICoalesced, type KeyLoader } from './flight/call.js';
import { handOut, hooksOf } from './flight/hooks.js';
import { closeCircle } from './flight/sharing.js';
import { invalidate } from './invalidate.js';
import type { Invalidation } from './invalidation/invalidation.js';
import type { ISite } from './load/site.js';
import { earlierWrites, Put, type PutKind } from './put.js';
import { WAIT_SHARE } from './tier/writer.js';
import type { Door } from './view.js';

export { warnOfChangedArguments } from './flight/load-step.js';
export { withRepeats } from './invalidate.js';
export { beginChange } from './load/running-changes.js';
export { methodTag, tagKey } from './model/key-space.js';
export * from './shape-lists.js';
export { shortcut } from './shortcut.js';
export { createListView } from './sources.js';
export { cacheTransaction } from './transaction.js';
export {
  Call,
  handOut,
  invalidate,
  type IBatchLoader,
  type ICoalesced,
  type Invalidation,
  type ISite,
  type KeyLoader,
};

/** The arguments of a direct call. */
export const NO_ARGS: readonly unknown[] = [];

/** The value of `key`, from a tier or else from `loader`. `missedFront` skips the first tier. */
export function get(
  { engine, subclass }: Door,
  site: ISite,
  key: string,
  loader: KeyLoader | undefined,
  args: readonly unknown[],
  missedFront: boolean,
): Promise<unknown> {
  if (subclass) return Promise.resolve(subclass.get(site, key, loader!, args));
  const call = new Call(engine.tiers, site, 'get', loader, args);
  const answer = answerOf(engine, call, key, missedFront);
  call.hasReturned = true;
  const hook = hooksOf(site).handOut;
  return hook ? answer.then(hook) : answer;
}

/** Like `get`, over synchronous tiers. */
export function getSync(
  { engine, subclass }: Door,
  site: ISite,
  key: string,
  loader: KeyLoader | undefined,
  args: readonly unknown[],
  missedFront: boolean,
): unknown {
  if (subclass) return subclass.get(site, key, loader!, args);
  engine.tiers.assertSynchronous();
  const call = new Call(engine.tiers, site, 'get', loader, args);
  const outer = engine.flights.first(key);
  if (loader && outer?.load?.isOnStack) closeCircle(outer, call);
  const flight = engine.flights.open(call, key, 0);
  if (call.scope) noteCall(call.scope, flight);
  try {
    start(engine, call, [flight], missedFront);
  } finally {
    // A tier may turn out to answer with promises.
    flight.end();
  }
  if (flight.answer === 'error') throw flight.outcome;
  return handOut(flight.outcome, site);
}

/** Where a batch comes from, if not straight from its caller. */
interface IBatchOrigin {
  /** Its loader has found the keys missing already, so they are not looked up. */
  outer?: Call;
  coalesced?: ICoalesced;
}

/** The values of distinct `keys`, in order. Where a key is `undefined` the value is only loaded. */
export function getMany(
  { engine, subclass }: Door,
  site: ISite,
  keys: (string | undefined)[],
  loader: IBatchLoader | undefined,
  args: readonly unknown[],
  { outer, coalesced }: IBatchOrigin = {},
): Promise<unknown[]> {
  if (subclass) return subclass.getMany(site, keys, loader!, args);
  const call = new Call(engine.tiers, site, outer ? 'load' : 'get', loader, args);
  // It is a part of that call, so a tier that fails either is asked by neither.
  if (outer) call.budget = outer.budget;
  else call.budget.keyCount = keys.length;
  call.coalesced = coalesced;
  call.hasReturned = coalesced !== undefined;
  const values = new Array<unknown>(keys.length);
  const answered = answerEach(
    engine,
    call,
    keys,
    keys.map((_, i) => i),
    values,
  );
  call.hasReturned = true;
  return answered;
}

/** Begins a write whose value takes time to make. */
export function beginPut(
  door: Door,
  site: ISite,
  keys: (string | undefined)[],
  kind: PutKind = 'put',
): Put {
  return new Put(door, site, keys, kind, (it): MaybePromise<void> => invalidate(door, it));
}

/**
 * `force` and `refresh`: runs `loader` whatever is cached, and stores what `valuesOf` makes of its
 * result under `keys`, deleting `aliases`. As after any load, a write that fails is only reported.
 */
export async function reload(
  door: Door,
  site: ISite,
  keys: (string | undefined)[],
  loader: KeyLoader,
  { aliases = [] as string[], args = NO_ARGS, valuesOf = (result: unknown) => [result] } = {},
): Promise<unknown> {
  const { engine } = door;
  // Such a write would end the lease, though it is the older one.
  const earlier = earlierWrites(door, keys, WAIT_SHARE);
  if (isThenable(earlier)) await earlier;
  // What overtakes it under `replicaLag` may be a repeat, which keeps an older value.
  const put = beginPut(door, site, keys, engine.lag ? 'put' : 'reload');
  try {
    // Of two reloads the one with the later lease wins, so it must also have read later.
    if (isThenable(put.leased)) await put.leased;
    const result = await put.run(() => {
      const call = new Call(engine.tiers, site, 'load', loader, args);
      const flight = engine.flights.open(call, undefined, 0, keys[0]);
      if (call.scope) noteCall(call.scope, flight);
      start(engine, call, [flight], false);
      return flight.whenAnswered();
    });
    const values = valuesOf(result);
    const report = (error: unknown): void =>
      engine.telemetry.reportFailure('write', `a result of ${site.label} was not stored`, error);
    await attempt(() => put.store(keys, values, args, aliases), report);
    return result;
  } finally {
    put.end();
  }
}
