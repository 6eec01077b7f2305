// The shapes that a method's arguments have had, listed in the tiers that outlive the process, so
// that a process which never made a call can spell its key. A list never expires, as its entries
// may not, and serves all namespaces.
import { isEntry } from '../storage/shapes.js';
import { all, andThen, attempt, type MaybePromise } from '../support/maybe-async.js';
import type { Engine } from './engine.js';
import { Call } from './flight/call.js';
import type { ISite } from './load/site.js';
import { request, type IRequest } from './tier/request.js';
import type { Tier } from './tier/tier.js';

/** Some shapes for each list, by the list's key. */
export type ShapeLists = Map<string, string[]>;

/** Stands for every shape, in a list that has grown too long. */
export const ANY_SHAPE = '*';
const MAX_SHAPES = 16;
/** Two processes that add to one list at once overwrite each other, so each reads it back. */
const MAX_WRITES = 4;

/** `list` with `shapes` added. It is the same array if it covers them already. */
export function withShapes(list: string[], shapes: string[]): string[] {
  if (list.includes(ANY_SHAPE) || shapes.every((it) => list.includes(it))) return list;
  const longer = [...new Set([...list, ...shapes])];
  return longer.length > MAX_SHAPES ? [ANY_SHAPE] : longer;
}

/** The tiers whose entries this process may not have written. A bare one can hold no list. */
export function lastingTiers({ tiers }: Engine): Tier[] {
  return tiers.writable.filter(({ guard, isBare }) => !isBare && guard.facade.outlivesProcess);
}

/** What the lasting tiers have in the lists `keys`. It fails if one cannot be read. */
export function readShapes(engine: Engine, keys: string[]): MaybePromise<ShapeLists> {
  const reads = lastingTiers(engine).map((tier) =>
    attempt(
      () => request(tier.guard.breaker, reading(tier, keys)),
      (error) => {
        throw tier.failure('delete', error);
      },
    ),
  );
  return andThen(
    all(reads),
    (found) => new Map(keys.map((key, i) => [key, found.flatMap((lists) => lists[i])])),
  );
}

/** Makes sure that the lasting tiers list `shapes`, and tells whether they do. It never fails. */
export function listShapes(
  engine: Engine,
  site: ISite,
  shapes: ShapeLists,
  call = new Call(engine.tiers, site, 'put', undefined, []),
): MaybePromise<boolean> {
  if (call.isIsolated) return true;
  const keys = [...shapes.keys()];
  const listIn = (tier: Tier, writesLeft: number): MaybePromise<boolean> =>
    andThen(call.budget.ask(tier, reading(tier, keys)), (lists) => {
      if (!lists) return false;
      const writes = keys.flatMap((key, i) => {
        const content = withShapes(lists[i], shapes.get(key)!);
        if (content === lists[i]) return [];
        return { key, content: { content, meta: false }, lifetime: Infinity };
      });
      if (writes.length === 0 || writesLeft === 0) return writes.length === 0;
      const plan = { deadline: tier.deadline, isInvalidation: false };
      const written = attempt(
        () => tier.guard.writer.write(writes, plan),
        (error) => call.budget.fail(tier, 'write', error),
      );
      return andThen(written, () => listIn(tier, writesLeft - 1));
    });
  const listed = all(lastingTiers(engine).map((tier) => listIn(tier, MAX_WRITES)));
  return andThen(listed, (each) => !each.includes(false));
}

/**
 * Lists `shapes` before the loader of `call` starts, so that an eviction that does not find a shape
 * came before the load read anything. It tells whether the result may be stored.
 */
export function listBeforeLoad(
  engine: Engine,
  call: Call,
  shapes: ShapeLists | undefined,
): MaybePromise<boolean> {
  if (!shapes) return true;
  // In an outage memory must go on caching, and no eviction reaches it from outside anyway.
  const isOut = ({ guard: { breaker } }: Tier): boolean => breaker.isOpen || breaker.isFull;
  return andThen(
    listShapes(engine, call.site, shapes, call),
    (isListed) => isListed || lastingTiers(engine).some(isOut),
  );
}

function reading({ guard, deadline }: Tier, keys: string[]): IRequest<unknown[], string[][]> {
  const listIn = (it: unknown): string[] =>
    isEntry(it) && Array.isArray(it.content) ? (it.content as string[]) : [];
  return {
    access: 'read',
    deadline,
    send: () => guard.facade.read(keys),
    finish: (found) => found.map(listIn),
  };
}
