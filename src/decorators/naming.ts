// What stands before the arguments in a key, so that calls that differ never share one.
import type { View } from '../strategy/view.js';
import { getOrCreate, trim } from '../support/collections.js';
import { CacheError } from '../support/errors.js';
import { processWide } from '../support/process-wide.js';
import { randomId } from '../support/random-id.js';
import type { ICachedMethod } from './method.js';
import { cachedMethodsOf, chainOf } from './registry.js';

/** What a method is called when it runs on one class. */
export interface INames {
  /** For a key strategy. */
  readonly className: string;
  /** `Class:method`, or what takes its place. */
  readonly label: string;
  /** The label that it has in the class that defines it. */
  readonly definedAs: string;
  /** On this class it is reached only through `super`, from a cached override. */
  readonly isOverridden: boolean;
  /** Its label is another in each process. */
  readonly isRandom?: boolean;
}

/** The class that a method is called on. */
export function classOf(self: unknown): object | undefined {
  return typeof self === 'function' ? self : (self as object | undefined)?.constructor;
}

/** The names of `method` when it is called on `self`. */
export function namesOf(method: ICachedMethod, self: unknown, view: View): INames {
  const { options, name } = method;
  if (!method.isMember) return namesOfFunction(method, view);
  const receiver = Object(self) === self ? self : method.firstHolder;
  const owner = classOf(receiver);
  const definer = classOf(definerOf(method, receiver)) ?? owner;
  // A static method and an instance method may have one name.
  const isStaticTwin = typeof receiver === 'function' && name in Object(receiver.prototype);
  const overrides = cachedMethodsOf(receiver, name).filter((it) => it.overrides(method)).length;
  const className = nameOf(owner) + (isStaticTwin ? '.static' : '') + '.super'.repeat(overrides);
  const label =
    options.name === undefined
      ? `${className}:${String(name)}`
      : options.name + (owner === definer ? '' : `@${className}`);
  if (owner && !method.hasWholeKey && options.scope !== 'instance') {
    const twins = !claim(view, label, owner)
      ? 'classes'
      : !claim(view, `${label}\0method`, identityOf(owner, name)) && 'methods';
    if (twins) {
      warnOfTwin(
        view,
        `two different ${twins} use the name ${label} on one cache, and share entries`,
      );
    }
  }
  const definedAs = options.name ?? `${nameOf(definer)}:${String(name)}`;
  return { className, label, definedAs, isOverridden: overrides > 0 };
}

const functionNames = new WeakMap<ICachedMethod, INames>();

/** A function claims its name once on the cache that it was given, and has it for every tenant. */
export function namesOfFunction(method: ICachedMethod, view: View): INames {
  const { options, name, home } = method;
  const claimIn = (where: View): INames => {
    const plain = options.name ?? `memoize:${String(name)}`;
    const isRandom = options.name === undefined && !keepsName(method, where, plain);
    const label = isRandom ? `${plain}#${randomId()}` : plain;
    return { className: '', label, definedAs: label, isOverridden: false, isRandom };
  };
  return home ? getOrCreate(functionNames, method, () => claimIn(home)) : claimIn(view);
}

const identities = processWide('identities', () => new WeakMap<object, Map<PropertyKey, object>>());

/** Stands for the method `name` of `owner`, however many decorators it has. */
function identityOf(owner: object, name: PropertyKey): object {
  return getOrCreate(
    getOrCreate(identities, owner, () => new Map()),
    name,
    () => ({}),
  );
}

function nameOf(owner: object | undefined): string {
  const name = (owner as { name?: unknown } | undefined)?.name;
  return typeof name === 'string' && name !== '' ? name : 'anonymous';
}

/** A standard decorator is not told its class, and another decorator may hide the wrapper. */
function definerOf(method: ICachedMethod, self: unknown): object | undefined {
  const holders = chainOf(self).filter((holder) => Object.hasOwn(holder, method.name));
  const holds = (holder: object): boolean =>
    Object.getOwnPropertyDescriptor(holder, method.name)!.value === method.wrapper;
  return holders.find(holds) ?? holders.at(-1);
}

/** Closures from one factory have one name and differ, so only the first keeps the plain name. */
function keepsName(method: ICachedMethod, view: View, label: string): boolean {
  if (method.hasWholeKey || (method.name !== '' && claimForFunction(view, label, method)))
    return true;
  if (method.name !== '') {
    warnOfTwin(
      view,
      `two functions use the name ${label}, so other processes cannot share the second`,
    );
  }
  return false;
}

/** What to tell the user of a function with a random label, if other processes use its tiers. */
export function warningOfRandomName({ name }: ICachedMethod, view: View): string | undefined {
  if (!view.engine.tiers.writable.some(({ storage }) => storage.isShared)) return undefined;
  const what = name === '' ? 'an anonymous function' : `a second function named ${String(name)}`;
  return (
    `${what} is memoized over a shared tier. Its keys are random, so its invalidations stay in ` +
    'this process, and other processes keep their old values. Give it the name option.'
  );
}

const MAX_CLAIMS = 10_000;
const claims = processWide('claims', () => new WeakMap<object, Map<string, WeakRef<object>>>());

/** Two storages may lead to one server, so on shared ones a name has one function in all. */
function claimForFunction(view: View, label: string, method: ICachedMethod): boolean {
  const isShared = view.engine.tiers.all.some(({ storage }) => storage.isShared);
  if (!claim(view, label, method)) return false;
  return !isShared || claim(view, label, method.decorated.method, claims);
}

/** Whether `label` is free in `scope`, by default on this cache, or already belongs to `owner`. */
function claim(
  { engine, space }: View,
  label: string,
  owner: object,
  scope: object = engine.tiers.all.at(-1)?.guard ?? engine,
): boolean {
  const owners = getOrCreate(claims, scope, () => new Map());
  trim(owners, MAX_CLAIMS);
  return getOrCreate(owners, space + label, () => new WeakRef(owner)).deref() === owner;
}

function warnOfTwin(view: View, problem: string): void {
  const message = `tiercache: ${problem}. Give each its own with the name option.`;
  view.engine.telemetry.report(new CacheError(message, { operation: 'key' }));
}

const instanceIds = processWide('instanceIds', () => new WeakMap<object, string>());

/** What tells the instance `self` from every other, in any process. */
export function instanceIdOf(self: object): string {
  return getOrCreate(instanceIds, self, randomId);
}
