import { reload, warnOfChangedArguments } from '../strategy/calls.js';
import { all, andThen, attempt, type MaybePromise } from '../support/maybe-async.js';
import { distinctKeys, type Binding } from './binding.js';
import { reporter } from './changing-method.js';
import { ifCacheIsFound, isDisabled } from './disabled.js';
import type { AnyFunction } from './disguise.js';
import type { ArgumentsOf, MethodName, WithMembers } from './method-types.js';
import { classOf } from './naming.js';
import { cachedMethodsOf } from './registry.js';

/** Drops the entry of one call of a cached method. It rejects if a tier could not be reached. */
export function invalidate<Service extends object, Name extends MethodName<Service>>(
  service: Service,
  method: Name,
  ...args: ArgumentsOf<Service, Name>
): Promise<void>;
/** The same for `this`, inside its class. */
export function invalidate<Members, Name extends MethodName<Members>>(
  service: WithMembers<Members>,
  method: Name,
  ...args: ArgumentsOf<Members, Name>
): Promise<void>;
export async function invalidate(
  service: object,
  method: PropertyKey,
  ...args: unknown[]
): Promise<void> {
  await forEach(bindingsOf(service, method), (binding) => binding.invalidate(service, args));
}

/** Drops the entries of all calls of a cached method. Every tier must be able to list its keys. */
export function invalidateAll<Service extends object>(
  service: Service,
  method: MethodName<Service>,
): Promise<void>;
/** The same for `this`, inside its class. */
export function invalidateAll<Members>(
  service: WithMembers<Members>,
  method: NoInfer<MethodName<Members>>,
): Promise<void>;
export async function invalidateAll(service: object, method: PropertyKey): Promise<void> {
  await forEach(bindingsOf(service, method), (binding) => binding.invalidateAll());
}

/**
 * Runs a cached method whatever is cached, stores its result and returns it. The old value is
 * served until then, and stays if the method fails.
 */
export function refresh<Service extends object, Name extends MethodName<Service>>(
  service: Service,
  method: Name,
  ...args: ArgumentsOf<Service, Name>
): Promise<Awaited<ReturnType<Extract<Service[Name], AnyFunction>>>>;
/** The same for `this`, inside its class. */
export function refresh<Members, Name extends MethodName<Members>>(
  service: WithMembers<Members>,
  method: Name,
  ...args: ArgumentsOf<Members, Name>
): Promise<Awaited<ReturnType<Extract<Members[Name], AnyFunction>>>>;
export async function refresh(
  service: object,
  method: PropertyKey,
  ...args: unknown[]
): Promise<unknown> {
  const inner = bindingsOf(service, method);
  const binding = inner.pop();
  if (!binding) return (Reflect.get(service, method) as AnyFunction).apply(service, args);
  const { keys, aliases } = await binding.allKeysOf(service, args);
  // Or the method would get its old result from a cached method that it overrides.
  await forEach(inner, (it) => it.invalidate(service, args));
  const { decorated, spec } = binding.method;
  const { view, site, variants } = binding;
  const spelt = variants.usual([...keys, ...aliases]);
  const listing = variants.list(keys);
  let isListed = false;
  let keysAtStart: unknown;
  const load = (): unknown =>
    andThen(
      all([binding.keysOf(service, args), decorated.method.apply(service, args)]),
      ([now, result]) => {
        keysAtStart = now;
        return result;
      },
    );
  const loader = (): unknown => andThen(listing, (done) => ((isListed = done), load()));
  // The caller may have changed an argument while this waited.
  const hasChanged = (): boolean => JSON.stringify(keysAtStart) !== JSON.stringify(keys);
  let dropped: unknown;
  const valuesOf = (result: unknown): unknown[] => {
    dropped = attempt(() => variants.dropShaped(keys, aliases, spelt), reporter(binding));
    if (hasChanged()) warnOfChangedArguments(view.engine.telemetry, site);
    return !isListed || isDisabled() || hasChanged() ? [] : binding.valuesOf(args, result);
  };
  const others = distinctKeys(spelt, keys);
  const result = await reload(view, site, keys, loader, { aliases: others, args, valuesOf });
  // A tier that has just failed is not waited for again.
  if (isListed) await dropped;
  return spec.batch ? binding.valuesOf(args, result) : result;
}

/** The bindings of the method `name` of `self`: those of the base classes that it overrides first. */
export function bindingsOf(self: unknown, name: PropertyKey): Binding[] {
  const methods = cachedMethodsOf<Binding>(self, typeof name === 'number' ? String(name) : name);
  if (methods.length > 0)
    return ([] as Binding[]).concat(
      ...methods.map((it) => ifCacheIsFound(() => it.bindingFor(self))),
    );
  const owner = (classOf(self) as { name?: string } | undefined)?.name ?? String(self);
  throw new TypeError(`tiercache: ${owner} has no cached method "${String(name)}"`);
}

/** Starts on every binding at once, so that none is refilled from another that is not yet done. */
function forEach(
  bindings: Binding[],
  action: (binding: Binding) => MaybePromise<void>,
): Promise<unknown> {
  return Promise.all(bindings.map(async (binding) => action(binding)));
}
