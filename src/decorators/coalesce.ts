// `coalesce`: the calls of one tick become one call of the batch method.
import { encodeArguments } from '../keys/encode.js';
import { signalsIn } from '../keys/signals.js';
import { captureContext } from '../platform/node.js';
import { Call, handOut, type ICoalesced } from '../strategy/calls.js';
import { getOrCreate } from '../support/collections.js';
import { atEndOfTick } from '../support/end-of-tick.js';
import { attempt, ignore, type MaybePromise } from '../support/maybe-async.js';
import { oneShotKindOf } from '../support/one-shot.js';
import { distinct, getDistinct, getEach, type IBatchCall } from './batch-call.js';
import type { BatchShape } from './batch-shape.js';
import type { Binding } from './binding.js';

interface IMember extends IBatchCall {
  /** The call that it would have made alone, and what runs a function in its async context. */
  readonly caller: Call;
  readonly asCaller: ReturnType<typeof captureContext>;
}

interface IGroup {
  readonly members: IMember[];
  /** For each member, the function that gives its values. */
  readonly answers: Promise<(() => MaybePromise<unknown[]>)[]>;
}

/** The groups that are still open, by binding and by the other arguments. */
const open = new WeakMap<Binding, Map<unknown, IGroup[]>>();

/** The values of `call`, which are got along with those of the like calls of this tick. */
export function coalesce(
  batch: BatchShape,
  binding: Binding,
  call: IBatchCall,
): Promise<unknown[]> {
  const { self, args } = call;
  const elements = [...call.elements];
  const caller = new Call(binding.engine.tiers, binding.site, 'get', undefined, []);
  const asCaller = captureContext();
  // A `withoutCache` may be over by the end of the tick.
  const keys = caller.scope?.bypass?.() ? call.keys.map(ignore) : call.keys;
  const others = batch.argsWith(args, undefined);
  const name = attempt(
    () => encodeArguments(others),
    () => undefined,
  );
  const byName = getOrCreate(open, binding, () => new Map());
  const groups = getOrCreate(byName, name, (): IGroup[] => []);
  const isAlike = ({ members: [first] }: IGroup): boolean => {
    if (first.self !== self || !hasSameRules(first.caller, caller)) return false;
    // A request context has no key, and a signal is left out of one.
    const needsIdentity = name === undefined || signalsIn(others).length > 0;
    if (needsIdentity && !isIdentical(batch.argsWith(first.args, undefined), others)) return false;
    if (binding.hasPlainKeys) return true;
    // A key function may read the tenant from the async context, where the method will read it too.
    return isIdentical(
      first.asCaller(() => batch.keysFor(binding, self, args, elements, 'read')),
      call.keys,
    );
  };
  let group = groups.find(isAlike);
  if (!group) {
    // The promise callback comes first, so that the callbacks of this tick can still join.
    const tick = Promise.resolve().then(() => new Promise<void>(atEndOfTick));
    const answers = tick.then(() => {
      groups.splice(groups.indexOf(group!), 1);
      if (groups.length === 0) byName.delete(name);
      return run(batch, binding, group!.members);
    });
    groups.push((group = { members: [], answers }));
  }
  const place = group.members.push({ self, args, elements, keys, caller, asCaller }) - 1;
  return group.answers.then((answers) => answers[place]());
}

/** Makes one call for all `members`, with the arguments of the first. */
async function run(batch: BatchShape, binding: Binding, members: IMember[]): IGroup['answers'] {
  const { places, ...call } = distinct({
    ...members[0],
    elements: members.flatMap(({ elements }) => elements),
    keys: members.flatMap(({ keys }) => keys),
  });
  const coalesced: ICoalesced = {
    scopes: call.keys.map(() => []),
    errors: new Map(),
    unkeyed: new Set(),
  };
  const owners: IMember[] = [];
  let next = 0;
  const placesOf = members.map((member) => places.slice(next, (next += member.keys.length)));
  members.forEach((member, i) => {
    for (const place of placesOf[i]) {
      coalesced.scopes[place].push(member.caller.scope ?? {});
      owners[place] ??= member;
    }
  });
  const values = await getDistinct(batch, binding, call, coalesced);
  return members.map((member, i) => () => {
    // A stream is for one caller, and what came of changed arguments for the one who changed them.
    const isFor = (place: number): boolean =>
      oneShotKindOf(values[place])
        ? owners[place] === member
        : !coalesced.unkeyed.has(place) || (owners[place] === member && i === 0);
    if (!placesOf[i].every(isFor)) return getEach(batch, binding, member);
    const failed = placesOf[i].find((place) => coalesced.errors.has(place));
    if (failed !== undefined) throw coalesced.errors.get(failed);
    return placesOf[i].map((place) => handOut(values[place], binding.site));
  });
}

/** Whether a call in the context of `one` would do for `other`: same data, same rules. */
function hasSameRules(one: Call, other: Call): boolean {
  const [a = {}, b = {}] = [one.scope, other.scope];
  return (
    a.transaction?.open === b.transaction?.open &&
    one.reads === other.reads &&
    !a.record === !b.record &&
    // Only its own call can tell that such a load would wait for itself.
    (a.load === b.load || !(a.load?.holdsUpOthers || b.load?.holdsUpOthers)) &&
    one.seesDataOf(other)
  );
}

function isIdentical(a: unknown[], b: unknown[]): boolean {
  return a.length === b.length && a.every((it, i) => it === b[i]);
}
