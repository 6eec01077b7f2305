/* eslint-disable @typescript-eslint/no-explicit-any -- a decorator cannot infer its method's types */
import { deleteKeys, deletePrefix, deleteTags } from '../strategy/invalidation.js';
import { parseTags } from '../strategy/settings.js';
import type { View } from '../strategy/view.js';
import { asText, invalidOption } from '../support/errors.js';
import { atOnce, type MaybePromise } from '../support/maybe-async.js';
import { afterSuccess, type Change } from './after-success.js';
import { isProvider, toView } from './cache-source.js';
import { methodDecorator, type IMethodDecorator } from './dialect.js';
import type { AnyFunction } from './disguise.js';

type Given<T> = T | ((this: any, ...args: any[]) => T | undefined);

/** What `@CacheEvict` drops from a cache. Each is a constant or a function of the arguments. */
export interface IEvictionTarget {
  /** One key, or several. */
  key?: Given<string | readonly string[]>;
  /** Every key that starts with this literal text. */
  prefix?: Given<string>;
  /** Every entry with one of these tags. */
  tags?: Given<readonly string[]>;
  /** Everything. */
  all?: Given<boolean>;
}

/** For each kind of target: checks its value, and returns the eviction. */
const EVICTIONS: Record<
  keyof IEvictionTarget,
  (value: unknown) => (view: View) => MaybePromise<void>
> = {
  key: (value) => {
    const keys = [value].flat().map((key) => asText(key, 'key'));
    return (view) =>
      deleteKeys(
        view.engine,
        keys.map((key) => view.storedKey(key)),
      );
  },
  prefix: (value) => {
    const prefix = asText(value, 'prefix');
    return (view) => deletePrefix(view.engine, view.storedKey(prefix));
  },
  tags: (value) => {
    const tags = parseTags(value, 'tags');
    return ({ engine, space }) => deleteTags(engine, space, tags);
  },
  all: (value) => (view) => (value ? deletePrefix(view.engine, view.space) : undefined),
};

/** The form of `@CacheEvict` that names a cache. */
export function evictFrom(cache: unknown, target: IEvictionTarget): IMethodDecorator {
  const given = Object.entries(Object(target) as object).filter(([, value]) => value !== undefined);
  if (given.length === 0 || given.some(([kind]) => !Object.hasOwn(EVICTIONS, kind))) {
    throw invalidOption('the target of @CacheEvict', '{ key, prefix, tags or all }', target);
  }
  const fixed = isProvider(cache) ? undefined : toView(cache);
  if (target.tags && fixed?.engine.writable.some(({ isBare }) => isBare)) {
    throw new TypeError(
      'tiercache: a bare storage keeps no tags. Wrap it in an ExpirationStrategy.',
    );
  }
  const changes = given.map(([kind, value]): Change<View> => {
    const toEviction = EVICTIONS[kind as keyof IEvictionTarget];
    if (typeof value !== 'function') return toEviction(value);
    return (view, self, args) => {
      const computed: unknown = atOnce(value.apply(self, args), kind);
      return computed === undefined ? undefined : toEviction(computed)(view);
    };
  });
  const viewsOf = (self: unknown): View[] => [fixed ?? toView((cache as AnyFunction)(self))];
  return methodDecorator('@CacheEvict', ({ method }) => afterSuccess(method, viewsOf, changes));
}
