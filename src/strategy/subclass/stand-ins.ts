// What takes the place of the methods that a subclass has left alone, so that they agree with
// those that it has overridden. A base method never calls another, or a prefix could be added twice.
import { checkItems } from '../../storage/items.js';
import { CacheError } from '../../support/errors.js';
import { andThen, type MaybePromise } from '../../support/maybe-async.js';
import type { Loader } from '../load/timeout.js';
import type { IGetOrSetOptions, ISetItem } from '../options.js';
import type { View } from '../view.js';
import { loadThrough } from './load-through.js';
import {
  READS,
  WRITES,
  type IWritten,
  type MethodName,
  type Methods,
  type Overrides,
} from './overrides.js';

/** The stand-ins for `overrides`. `base` has the base class's methods, bound to the strategy. */
export function standInsFor(
  overrides: Overrides,
  view: View,
  base: Methods,
): Partial<Record<MethodName, unknown>> {
  const { strategy: own } = overrides;
  const has = (...names: MethodName[]): boolean => overrides.first(...names) !== undefined;
  const reads = has(...READS);
  const writes = has(...WRITES);
  const each = async <T>(items: T[], action: (item: T) => unknown): Promise<void> =>
    void (await Promise.all(items.map(action)));
  const unknownKey = (name: string): CacheError =>
    new CacheError(
      `tiercache: a subclass renames keys in a way that ${name} cannot follow. Override ${name} too.`,
      { operation: name },
    );
  const withRealKey =
    (name: MethodName) =>
    (key: string, ...rest: unknown[]): MaybePromise<unknown> => {
      const real = overrides.renamed(key);
      if (name.endsWith('Sync') && typeof real !== 'string') throw unknownKey(name);
      const done = andThen(real, (it = key) => base[name](it, ...rest));
      return name.endsWith('Sync') ? done : Promise.resolve(done);
    };
  const load = (isSync: boolean) => (key: string, loader: Loader, options?: IGetOrSetOptions) =>
    // The base class refuses the others.
    typeof loader === 'function' && (isSync || typeof (options?.force ?? false) === 'boolean')
      ? loadThrough(overrides, view, key, loader, options ?? {}, isSync)
      : base[isSync ? 'getOrSetSync' : 'getOrSet'](key, loader, options);
  // The key is deleted as it is too, for code that has put its prefix before it already.
  const remove = (keys: string[]): Promise<void> =>
    each(
      [
        base.deleteItems(keys),
        writes
          ? own.setItems(keys.map((key) => ({ key, content: undefined })))
          : each(keys, (key) =>
              andThen(overrides.renamed(key), (it = key) => it !== key && base.deleteItem(it)),
            ),
      ],
      (it) => it,
    );

  return {
    getItem: has('getItems')
      ? async (key: string, options: unknown) =>
          ((await own.getItems([key], options)) as Record<string, unknown>)[key]
      : reads && withRealKey('getItem'),
    getItems:
      reads &&
      (async (keys: string[], options: unknown) =>
        Object.fromEntries(
          await Promise.all(keys.map(async (key) => [key, await own.getItem(key, options)])),
        )),
    getItemSync: reads && withRealKey('getItemSync'),
    getOrSet:
      (reads || writes) &&
      (async (...args: Parameters<ReturnType<typeof load>>) => load(false)(...args)),
    getOrSetSync: (reads || writes) && load(true),
    setItem: has('setItems')
      ? (key: string, content: unknown, options: unknown) =>
          own.setItems([{ key, content }], options)
      : writes && (async (...args: unknown[]) => own.setItemSync(...args)),
    setItems:
      writes &&
      (async (items: ISetItem[], options?: object) =>
        each(checkItems(items), ({ key, content, ttl }) =>
          own.setItem(key, content, ttl === undefined ? options : { ...options, ttl }),
        )),
    setItemSync:
      writes &&
      ((key: string, content: unknown, options: unknown) => {
        const written = overrides.written(key, content, options, true) as IWritten | undefined;
        if (!written) throw unknownKey('setItemSync');
        base.setItemSync(written.key, written.content, written.options);
      }),
    deleteItem: (key: string) => (has('deleteItems') ? own.deleteItems([key]) : remove([key])),
    deleteItems: (keys: string[]) =>
      has('deleteItem') ? each(keys, (key) => own.deleteItem(key)) : remove(keys),
    deleteItemSync: (key: string) => {
      base.deleteItemSync(key);
      if (writes) own.setItemSync(key, undefined);
      else if (reads) withRealKey('deleteItemSync')(key);
    },
    hasItem: async (key: string) => (await own.inspect(key)) !== undefined,
    inspect: reads && withRealKey('inspect'),
    touchItem: reads && withRealKey('touchItem'),
    expireItem: reads && withRealKey('expireItem'),
    deleteByPrefix: async (prefix: string) => {
      const real = await Promise.all([
        base.deleteByPrefix(prefix),
        overrides.renamed(`${prefix}~`),
      ]);
      if (!real[1]?.endsWith(`${prefix}~`)) throw unknownKey('deleteByPrefix');
      if (real[1] !== `${prefix}~`) await base.deleteByPrefix(real[1].slice(0, -1));
    },
  };
}
