// Which methods of which classes are cached.
import { getOrCreate } from '../support/collections.js';
import { processWide } from '../support/process-wide.js';
import type { ICachedMethod } from './method.js';

type Name = string | symbol;

const registry = processWide('methods', () => ({
  cached: new WeakMap<object, Set<ICachedMethod>>(),
  evictedWhole: new WeakMap<object, Set<Name>>(),
  count: 0,
}));

/** A number that is higher for each later decoration, so higher for an override than its base. */
export function nextSerial(): number {
  return ++registry.count;
}

/** Notes that `holder` has the cached `method`. */
export function registerCached(holder: object, method: ICachedMethod): void {
  getOrCreate(registry.cached, holder, () => new Set()).add(method);
}

/** Notes that a method of `holder` evicts all calls of the method `name`. */
export function registerEvictedWhole(holder: object, name: Name): void {
  getOrCreate(registry.evictedWhole, holder, () => new Set()).add(name);
}

/** `self` and all that it inherits from. */
export function chainOf(self: unknown): object[] {
  const chain: object[] = [];
  for (let link = self; Object(link) === link; link = Object.getPrototypeOf(link))
    chain.push(link as object);
  return chain;
}

/** The cached methods called `name` that `self` has or inherits, the base class's first. */
export function cachedMethodsOf<Bound>(self: unknown, name: Name): ICachedMethod<Bound>[] {
  const named: ICachedMethod[] = [];
  for (const holder of chainOf(self)) {
    registry.cached.get(holder)?.forEach((it) => {
      if (it.name === name && !named.includes(it)) named.push(it);
    });
  }
  if (named.length > 1) named.sort((a, b) => a.serial - b.serial);
  return named as ICachedMethod<Bound>[];
}

/** Whether some method of `self` evicts all calls of its method `name`. */
export function isEvictedWhole(self: unknown, name: Name): boolean {
  return chainOf(self).some((holder) => registry.evictedWhole.get(holder)?.has(name));
}
