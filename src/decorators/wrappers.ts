// What runs in place of a cached method or function: work out the key, then ask the strategy.
import { encodeArguments } from '../keys/encode.js';
import type { IKeyHint } from '../storage/contract.js';
import {
  get,
  getSync,
  shortcut,
  warnOfChangedArguments,
  type KeyLoader,
} from '../strategy/calls.js';
import { isObject } from '../support/collections.js';
import { attempt, ignore, isThenable } from '../support/maybe-async.js';
import { oneShotKindOf } from '../support/one-shot.js';
import type { Binding } from './binding.js';
import type { CachedMethod } from './cached-method.js';
import { isDisabled, isDisabledAt, isDisabledUnlessBusy } from './disabled.js';
import type { AnyFunction } from './disguise.js';
import { warnIfObservable } from '../telemetry/observable.js';

/** The wrapper of `@Cache` and `memoize`. It is no async function: a hit needs no async frame. */
export function asyncWrapper(cached: CachedMethod): AnyFunction {
  const { method } = cached.decorated;
  return (cached.wrapper = function (this: unknown, ...args: unknown[]): Promise<unknown> {
    try {
      const now = Date.now();
      if (isDisabledAt(now)) return Promise.resolve(method.apply(this, args));
      const binding = cached.bindingFor(this);
      const key = binding.keyOf(this, args);
      if (key instanceof Promise) return callWhenKeyed(binding, key, this, args);
      const held = key && shortcut(binding.engine, binding.site, key.key, now, key);
      if (held) return Promise.resolve(held.content);
      return callPastShortcut(binding, key, this, args, held === null);
    } catch (error) {
      return Promise.reject(error);
    }
  });
}

/** The wrapper of `@SyncCache` and `memoizeSync`. */
export function syncWrapper(cached: CachedMethod): AnyFunction {
  const { method } = cached.decorated;
  return (cached.wrapper = function (this: unknown, ...args: unknown[]): unknown {
    const now = Date.now();
    if (isDisabledAt(now)) return method.apply(this, args);
    const binding = cached.bindingFor(this);
    const key = binding.keyOf(this, args) as IKeyHint | undefined;
    const held = key && shortcut(binding.engine, binding.site, key.key, now, key);
    if (held) return held.content;
    if (key === undefined || isDisabled()) return method.apply(this, args);
    const { view, site } = binding;
    return getSync(view, site, key.key, loaderOf(binding, this, args, key), args, held === null);
  });
}

function callPastShortcut(
  binding: Binding,
  key: IKeyHint | undefined,
  self: unknown,
  args: unknown[],
  missedFront: boolean,
): Promise<unknown> {
  const loader = loaderOf(binding, self, args, key);
  if (key === undefined || isDisabledUnlessBusy()) return Promise.resolve(loader());
  return get(binding.view, binding.site, key.key, loader, args, missedFront);
}

// Closures are made out here: one inside a wrapper would cost every hit a context.

function loaderOf(
  binding: Binding,
  self: unknown,
  args: unknown[],
  key: IKeyHint | undefined,
): KeyLoader & (() => unknown) {
  const loader: KeyLoader & (() => unknown) = () => run(binding, self, args);
  // A key function may read more than the arguments, such as a field of `this`.
  const mayChange = !binding.hasPlainKeys || args.some(isObject);
  // One plain value has no shape.
  binding.noteCall(args, mayChange || args.length > 1 ? [key?.key] : undefined, loader);
  if (mayChange) loader.keysAt = () => [(binding.keyOf(self, args) as IKeyHint)?.key];
  return loader;
}

function run({ method, engine, label }: Binding, self: unknown, args: unknown[]): unknown {
  const result: unknown = method.decorated.method.apply(self, args);
  if (isThenable(result) || warnIfObservable(engine.telemetry, label, result)) return result;
  if (method.spec.title === '@Cache' && !oneShotKindOf(result)) {
    engine.telemetry.warnOnce(
      'load',
      `${label} returns no promise, but under @Cache its callers get one, which is always ` +
        'truthy. Make the method async, or use @SyncCache.',
    );
  }
  return result;
}

/** A key that comes later cannot be made again at once, so the arguments themselves are compared. */
async function callWhenKeyed(
  binding: Binding,
  key: Promise<IKeyHint | undefined>,
  self: unknown,
  args: unknown[],
): Promise<unknown> {
  const state = (): unknown => attempt(() => encodeArguments(args), ignore);
  const before = args.some(isObject) && state();
  const made = await key;
  const keysAt = (): (string | undefined)[] => [
    !before || state() === before ? made?.key : undefined,
  ];
  const loader = Object.assign(loaderOf(binding, self, args, made), { keysAt });
  const isChanged = made && keysAt()[0] === undefined;
  if (isChanged) warnOfChangedArguments(binding.engine.telemetry, binding.site);
  if (!made || isChanged || isDisabled()) return loader();
  return get(binding.view, binding.site, made.key, loader, args, false);
}
