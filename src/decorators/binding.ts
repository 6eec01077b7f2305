import { hinted, KeyMaker } from '../keys/key-maker.js';
import { UnkeyableError } from '../keys/unkeyable-error.js';
import type { IKeyHint } from '../storage/contract.js';
import {
  invalidate,
  listBeforeLoad,
  methodTag,
  tagKey,
  type IBatchLoader,
  type Invalidation,
  type ISite,
} from '../strategy/calls.js';
import type { ILoadOptions } from '../strategy/options.js';
import { parseTags, type View } from '../strategy/view.js';
import { asList } from '../support/errors.js';
import {
  all,
  andThen,
  atOnce,
  attempt,
  each,
  ignore,
  isThenable,
  type MaybePromise,
} from '../support/maybe-async.js';
import { arityOf, otherSpellings } from './arity.js';
import type { ICachedMethod } from './method.js';
import { instanceIdOf, namesOf, warningOfRandomName } from './naming.js';
import { cachedMethodsOf, isEvictedWhole } from './registry.js';
import { Variants } from './variants.js';

/** Where one call is stored, and where else it may be. */
export interface ICallKeys {
  readonly keys: (string | undefined)[];
  readonly aliases: string[];
}

const warnedOfKey = new WeakSet<object>();

/** A cached method as it runs on one class (or instance) and one cache: its keys and its entries. */
export class Binding {
  readonly engine: View['engine'];
  readonly site: ISite;
  readonly className: string;
  readonly label: string;
  readonly isOverridden: boolean;
  readonly keyParameters: number[] | undefined;
  /** Every argument counts, and no function of the user's has a say. */
  readonly hasPlainKeys: boolean;
  readonly variants: Variants;
  private readonly keys: KeyMaker;
  /** What messages call the user's key function. */
  private readonly keyName: string;
  /** Goes before every key under `scope: 'instance'`. */
  private readonly instance: string;
  /** The tag of all its entries, if they are evicted together and no prefix finds them quickly. */
  private readonly groupTag: string | undefined;
  /** Set if it has no such tag, though another process that shares its entries may have. */
  private readonly withoutTag: { tagKey: string; evict(): MaybePromise<void> } | undefined;
  /** The longest call so far that ended in `undefined`. It may be longer than the method declares. */
  private mostArguments = 0;
  private arity: number | undefined = undefined;
  /** To be given at its first use. */
  private warning: string | undefined;

  constructor(
    readonly method: ICachedMethod<Binding>,
    readonly view: View,
    self: unknown,
  ) {
    const { className, label, definedAs, isOverridden, isRandom } = namesOf(method, self, view);
    const { writable, withoutMetadata } = (this.engine = view.engine).tiers;
    this.className = className;
    this.label = label;
    this.keyName = `the key of ${label}`;
    this.isOverridden = isOverridden;
    this.keyParameters = method.decorated.keyParameters?.();
    this.hasPlainKeys = !method.hasWholeKey && !this.keyParameters && !method.options.keyArgs;
    this.instance = method.options.scope === 'instance' ? `#${instanceIdOf(self as object)}:` : '';
    this.keys = new KeyMaker(view.storedKey(`${label}:${this.instance}`));

    const group = this.instance + (method.hasWholeKey ? definedAs : label);
    const mayTag = isEvictedWhole(self, method.name) && !withoutMetadata;
    const needsTag =
      mayTag &&
      (method.hasWholeKey ||
        !!view.subclass ||
        writable.some((tier) => !tier.canDelete(this.keys.prefix)));
    // A prefix would do, but finding it costs a scan of the whole server.
    const savesScan = mayTag && !needsTag && writable.some(({ fence }) => fence);
    this.groupTag = needsTag || savesScan ? methodTag(group) : undefined;
    const newTag = savesScan ? { name: this.groupTag!, since: Date.now() } : undefined;
    const owner = method.hasWholeKey && !needsTag ? group : undefined;
    const groupTags = this.groupTag === undefined ? undefined : [this.groupTag];
    const options = withTag(method.loadOptions, view, this.groupTag);
    this.site = view.createSite(options, method.spec.isSync, {
      label,
      method,
      owner,
      groupTags,
      newTag,
    });
    const isAlone = !!isRandom || this.instance !== '';
    this.variants = new Variants(view, this.site, this.keys.prefix, isAlone, () =>
      this.invalidateAll(),
    );
    const isShared = !isAlone && writable.some(({ guard }) => guard.facade.coordination.broadcast);
    // Not the tag again, or two such processes would set each other off.
    const evict = (): MaybePromise<void> => invalidate(view, this.allCalls(true));
    this.withoutTag =
      isShared && !this.groupTag
        ? { tagKey: tagKey(view.space, methodTag(group)), evict }
        : undefined;
    this.warning = isRandom ? warningOfRandomName(method, view) : undefined;
  }

  /** The stored key of a call; `undefined` if the call is not to be cached. */
  keyOf(self: unknown, args: unknown[]): MaybePromise<IKeyHint | undefined> {
    if (this.hasPlainKeys) return this.defaultKey(args);
    const made = this.customKey(self, args);
    if (!this.isOverridden) return made;
    return andThen(all<unknown>([made, this.keysOfOverrides(self, args)]), ([hint, taken]) => {
      const own = hint as IKeyHint | undefined;
      return (taken as Set<unknown>).has(own?.key) ? undefined : own;
    });
  }

  /** The keys that this call has in the cached overrides. Under them, its result would be wrong. */
  keysOfOverrides(self: unknown, args: unknown[]): MaybePromise<Set<string | undefined>> {
    const keys = cachedMethodsOf<Binding>(self, this.method.name)
      .filter((other) => other.hasWholeKey && other.overrides(this.method))
      .map((other) => other.bindingFor(self))
      // An override may take other arguments, and so fail to make a key of these.
      .map((other) =>
        attempt(
          () => other.keysOf(self, args),
          () => [],
        ),
      );
    return andThen(all(keys), (lists) => new Set(lists.flat()));
  }

  /** The arguments that count, by `keyArgs` or `@CacheKey`. */
  keyedOf(self: unknown, args: unknown[]): unknown[] {
    const { keyArgs } = this.method.options;
    if (!keyArgs) return this.keyParameters?.map((index) => args[index]) ?? args;
    return asList(atOnce(keyArgs.apply(self, args), 'keyArgs'), 'what keyArgs returns');
  }

  /** `Class:method:` and then `args`. Arguments that cannot be keyed get one warning and no key. */
  defaultKey(args: readonly unknown[]): IKeyHint | undefined {
    try {
      return this.keys.keyOf(args);
    } catch (error) {
      return this.warnOfKey(error);
    }
  }

  /** The stored form of a key that the user's function made. */
  wholeKey(key: unknown): IKeyHint | undefined {
    if (key === undefined || key === null) return undefined;
    // Key strategies written for @node-ts-cache can skip caching with any falsy key.
    if (!key && this.method.spec.keyStrategy) return undefined;
    const stored = this.view.storedKey(atOnce(key, this.keyName));
    return hinted(this.instance === '' ? stored : this.view.storedKey(this.instance + String(key)));
  }

  /** Called for each call that is not a plain hit, so that later evictions find what it stores. */
  noteCall(
    args: unknown[],
    keys: (string | undefined)[] | undefined,
    loader: Pick<IBatchLoader, 'prepare'>,
  ): void {
    const { engine, withoutTag } = this;
    if (this.warning) this.warn();
    if (withoutTag) engine.follower.evictWith(withoutTag.tagKey, withoutTag.evict);
    const shapes = keys && this.variants.noteCall(keys);
    if (shapes) loader.prepare = (call) => listBeforeLoad(engine, call, shapes());
    if (args.length > this.mostArguments && args.at(-1) === undefined)
      this.mostArguments = args.length;
  }

  /** The keys of one call: one, or for a batch one for each element. */
  keysOf(self: unknown, args: unknown[]): MaybePromise<(string | undefined)[]> {
    const { batch } = this.method.spec;
    return batch
      ? batch.keysOf(this, self, args)
      : andThen(this.customKey(self, args), (made) => [made?.key]);
  }

  /** The keys of one call, and those that it has with more or fewer trailing `undefined`s. */
  allKeysOf(self: unknown, args: unknown[]): MaybePromise<ICallKeys> {
    // A key function may not take what the caller did not pass.
    const arity = Math.max(
      (this.arity ??= arityOf(this.method.decorated.method)),
      this.mostArguments,
    );
    const others = otherSpellings(args, arity).map((spelling) =>
      attempt(
        () => this.keysOf(self, spelling),
        () => [],
      ),
    );
    return andThen(all([this.keysOf(self, args), ...others]), ([keys, ...rest]) => ({
      keys,
      aliases: rest.length > 0 ? distinctKeys(rest.flat(), keys) : [],
    }));
  }

  /** Drops the entries of one call, and those under the keys that it had `before`. */
  invalidate(self: unknown, args: unknown[], before?: ICallKeys): MaybePromise<void> {
    return andThen(this.allKeysOf(self, args), (now) => this.drop(now, before));
  }

  /** Drops the entries under the keys of one call or two, however they are spelt. */
  drop(call?: ICallKeys, other?: ICallKeys): MaybePromise<void> {
    const keys = distinctKeys((call?.keys ?? []).concat(other?.keys ?? []));
    const given = (call?.aliases ?? []).concat(other?.aliases ?? []);
    const spelt = this.variants.usual(keys.concat(given));
    const aliases = distinctKeys(spelt, keys);
    if (this.warning) this.warn();
    const dropUsual = (): MaybePromise<void> =>
      invalidate(this.view, { kind: 'keys', keys, aliases });
    if (!this.variants.needsShapes(keys)) return dropUsual();
    const dropShaped = (): unknown => this.variants.dropShaped(keys, given, spelt);
    return andThen(
      each([dropUsual, dropShaped], (step) => step()),
      ignore,
    );
  }

  /** Drops the entries of every call. */
  invalidateAll(): MaybePromise<void> {
    if (this.warning) this.warn();
    return invalidate(this.view, this.allCalls());
  }

  /** The result of a call as one value for each of its keys. */
  valuesOf(args: unknown[], result: unknown): unknown[] {
    return this.method.spec.batch?.valuesOf(this, args, result) ?? [result];
  }

  private allCalls(sparesTag = false): Invalidation {
    const { space } = this.view;
    const { groupTag } = this;
    const { owner, newTag } = this.site.settings;
    if (groupTag !== undefined && !newTag) return { kind: 'tags', space, tags: [groupTag] };
    if (owner !== undefined) return { kind: 'owner', space, owner, sparesTag };
    // The bracket keeps the name "users" from reaching the entries of "users:byEmail".
    return {
      kind: 'prefix',
      prefix: `${this.keys.prefix}[`,
      tagKey: newTag && tagKey(space, newTag.name),
    };
  }

  private customKey(self: unknown, args: unknown[]): MaybePromise<IKeyHint | undefined> {
    const { method } = this;
    const keyed = this.keyedOf(self, args);
    if (!method.hasWholeKey) return this.defaultKey(keyed);
    const made: unknown = method.options.key
      ? method.options.key.apply(self, args)
      : method.spec.keyStrategy!.getKey(this.className, String(method.name), keyed);
    if (!isThenable(made) || method.spec.isSync) return this.wholeKey(made);
    return Promise.resolve(made).then((key) => this.wholeKey(key));
  }

  private warn(): void {
    this.warning = this.engine.telemetry.warnOnce('key', this.warning!);
  }

  private warnOfKey(error: unknown): undefined {
    if (warnedOfKey.has(this.method)) return;
    warnedOfKey.add(this.method);
    const reason =
      error instanceof UnkeyableError ? error.message : 'a getter or toJSON that throws';
    this.engine.telemetry.warnOnce(
      'key',
      `${this.label} ran uncached, as its arguments hold ${reason}. ` +
        'Pick those that matter with the keyArgs option, or mark them with @CacheKey.',
    );
  }
}

/** The keys among `made`, once each, less the `known` ones. */
export function distinctKeys(
  made: (string | undefined)[],
  known: (string | undefined)[] = [],
): string[] {
  const keys = new Set(made);
  keys.delete(undefined);
  for (const key of known) keys.delete(key);
  return [...keys] as string[];
}

function withTag(options: ILoadOptions, view: View, tag: string | undefined): ILoadOptions {
  if (tag === undefined) return options;
  const tags = options.tags ?? view.defaults.tags ?? [];
  if (typeof tags !== 'function') return { ...options, tags: [...tags, tag] };
  return {
    ...options,
    tags: (value, ...args) => [...parseTags(tags(value, ...args), 'what tags() returns'), tag],
  };
}
