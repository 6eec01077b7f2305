/* eslint-disable @typescript-eslint/no-explicit-any -- a decorator cannot infer its method's types */
import { asList, invalidOption } from '../support/errors.js';
import { atOnce } from '../support/maybe-async.js';
import { afterSuccess, report, type Change } from './after-success.js';
import type { Binding } from './binding.js';
import { methodDecorator, type IMethodDecorator } from './dialect.js';
import { isDisabled } from './disabled.js';
import { evictFrom, type IEvictionTarget } from './eviction-target.js';
import { bindingsOf } from './invalidate.js';
import type { IReferringDecorator } from './method-types.js';
import type { CacheSource } from './options.js';
import { registerEvictedWhole } from './registry.js';

/** After the method succeeds, drops all calls of the cached method `name` of the same class. */
export function CacheEvict<Name extends string | symbol>(
  name: Name,
): IReferringDecorator<{ name: Name; toArgs: undefined; stores: false }>;
/** After the method succeeds, drops the call of `name` whose arguments `toArgs` returns. */
export function CacheEvict<
  Name extends string | symbol,
  From extends any[],
  const To extends unknown[],
>(
  name: Name,
  toArgs: (this: any, ...args: From) => To,
): IReferringDecorator<{ name: Name; toArgs: (...args: From) => To; stores: false }>;
/** After the method succeeds, drops keys, a prefix, tags or everything from `cache`. */
export function CacheEvict(cache: CacheSource, target: IEvictionTarget): IMethodDecorator;
export function CacheEvict(first: unknown, second?: unknown): unknown {
  if (typeof first !== 'string' && typeof first !== 'symbol') {
    return evictFrom(first, second as IEvictionTarget);
  }
  const toArgs = second === undefined ? undefined : argumentMapper(second);
  const evict: Change<Binding> = (binding, self, args) =>
    toArgs ? binding.invalidate(self, toArgs(self, args)) : binding.invalidateAll();
  return methodDecorator('@CacheEvict', (decorated) => {
    if (!toArgs) decorated.onHolder((holder) => registerEvictedWhole(holder, first));
    return afterSuccess(decorated.method, (self) => bindingsOf(self, first), [evict]);
  });
}

/** Always runs the method, and stores its result as the call of `name` that `toArgs` names. */
export function CachePut<
  Name extends string | symbol,
  From extends any[],
  const To extends unknown[],
>(
  name: Name,
  toArgs: (this: any, ...args: From) => To,
): IReferringDecorator<{ name: Name; toArgs: (...args: From) => To; stores: true }> {
  const mapArguments = argumentMapper(toArgs);
  const put: Change<Binding> = (binding, self, given, result) => {
    const args = mapArguments(self, given);
    // A cached base method may return something else than its override does.
    if (isDisabled() || binding.isOverridden) return binding.invalidate(self, args);
    try {
      return binding.put(self, args, result);
    } catch (error) {
      report(binding, error);
      return binding.invalidate(self, args);
    }
  };
  return methodDecorator('@CachePut', ({ method }) =>
    afterSuccess(method, (self) => bindingsOf(self, name), [put]),
  );
}

function argumentMapper(toArgs: unknown): (self: unknown, args: unknown[]) => unknown[] {
  if (typeof toArgs !== 'function') throw invalidOption('toArgs', 'a function', toArgs);
  return (self, args) =>
    asList(atOnce(toArgs.apply(self, args), 'toArgs') as unknown[], 'what toArgs returns');
}
