import { Serializer, type ISerializationOptions } from '../src/codec/serializer.js';
import { byKey, encodeTexts } from '../src/codec/text-writes.js';
import type { ICacheItem, ICacheOptions } from '../src/storage/contract.js';
import { lifetimeOf } from '../src/storage/lifetime.js';
import { Problems } from '../src/storage/problems.js';
import type { Unsubscribe } from '../src/support/listeners.js';
import { all, andThen, attempt, ignore, type MaybePromise } from '../src/support/maybe-async.js';
import { checkMayClear, keyPrefixOf, type IKeyPrefixOptions } from './local/key-prefix.js';
import { WebArea, type IAsyncWebStore, type ISyncWebStore } from './local/web-area.js';

export type { IAsyncWebStore, ISyncWebStore } from './local/web-area.js';

/** The options of `WebStorage`. `compress` and `encryption` work only on Node and Bun. */
export interface IWebStorageOptions extends ISerializationOptions, IKeyPrefixOptions {}

/** `T` itself over `localStorage`, and a promise of it over `AsyncStorage`. */
export type WebAnswer<Store, T> = Store extends ISyncWebStore ? T : Promise<T>;

/** What `keys()` gives over each kind of store. */
export type WebKeys<Store> = Store extends ISyncWebStore ? Iterable<string> : AsyncIterable<string>;

/**
 * Keeps values in `localStorage` or `sessionStorage`, where it is synchronous, or in React Native's
 * `AsyncStorage`.
 *
 * @example
 * const cache = new ExpirationStrategy(new WebStorage(localStorage));
 */
export class WebStorage<Store extends ISyncWebStore | IAsyncWebStore = ISyncWebStore> {
  /** The tier's name in reports and statistics. */
  readonly name: string = 'web';
  /** Whether every method answers at once. */
  readonly isSynchronous: Store extends ISyncWebStore ? true : false;
  private readonly area: WebArea;
  private readonly serializer: Serializer;
  private readonly problems = new Problems();
  private readonly ownership: IKeyPrefixOptions;
  private lastCall: Promise<unknown> = Promise.resolve();

  constructor(store: Store, options: IWebStorageOptions = {}) {
    const keyPrefix = keyPrefixOf(options);
    this.area = new WebArea(store, keyPrefix);
    this.isSynchronous = this.area.isSynchronous as this['isSynchronous'];
    this.serializer = new Serializer(options);
    this.ownership = { keyPrefix, ownsDatabase: options.ownsDatabase };
  }

  /** The value under `key`. */
  getItem<T>(key: string): WebAnswer<Store, T | undefined> {
    return this.inTurn(() => this.read(key) as MaybePromise<T | undefined>);
  }

  /** Stores `content`; `undefined` deletes the key. A refusal removes the key's old value. */
  setItem<T>(key: string, content: T | undefined, options?: ICacheOptions): WebAnswer<Store, void> {
    return this.setItems([{ key, content }], options);
  }

  /** The values under `keys`. */
  getItems<T>(keys: string[]): WebAnswer<Store, { [key: string]: T | undefined }> {
    return this.inTurn(() =>
      andThen(all(keys.map((key) => this.read(key))), (values) => byKey<T>(keys, values)),
    );
  }

  /** Stores or deletes each item. A refused item stops no other, and is thrown at the end. */
  setItems<T>(values: ICacheItem<T>[], options?: ICacheOptions): WebAnswer<Store, void> {
    let write: () => MaybePromise<void>;
    try {
      write = this.prepare(values, lifetimeOf(options));
    } catch (badOption) {
      write = () => {
        throw badOption;
      };
    }
    return this.inTurn(write);
  }

  /** Removes every entry under `keyPrefix`, and nothing else. */
  clear(): WebAnswer<Store, void> {
    return this.inTurn(() => {
      checkMayClear(this.ownership);
      return this.area.clear();
    });
  }

  /** The live keys that start with the literal text `prefix`. */
  keys(prefix = ''): WebKeys<Store> {
    const list = (): unknown => this.inTurn(() => this.area.liveKeys(prefix));
    async function* later(): AsyncIterable<string> {
      yield* (await list()) as string[];
    }
    return (this.isSynchronous ? list() : later()) as WebKeys<Store>;
  }

  /** Milliseconds left for each key: `Infinity` for no expiry, `undefined` if it is missing. */
  remainingLife(keys: string[]): WebAnswer<Store, (number | undefined)[]> {
    const lifeOf = (key: string): MaybePromise<number | undefined> =>
      andThen(this.area.read(key), (record) => record && record.expiresAt - Date.now());
    return this.inTurn(() => all(keys.map(lifeOf)));
  }

  /** Listens for entries that cannot be decoded. */
  onProblem(listener: (error: Error) => void): Unsubscribe {
    return this.problems.listen(listener);
  }

  private read(key: string): MaybePromise<unknown> {
    return andThen(
      this.area.read(key),
      (record) => record && this.serializer.decodeOrReport(key, record.text, this.problems),
    );
  }

  /** Encodes at once, as the caller may change its values while the write waits for its turn. */
  private prepare(values: ICacheItem[], lifetime: number | undefined): () => MaybePromise<void> {
    const expiresAt = Date.now() + (lifetime ?? Infinity);
    const { texts, refusal } = encodeTexts(this.serializer, values, lifetime);
    const failures: unknown[] = [];
    const write = ([key, text]: [string, string | undefined]): unknown =>
      attempt(
        () =>
          text === undefined ? this.area.remove(key) : this.area.write(key, { text, expiresAt }),
        (failure) => failures.push(failure),
      );
    return () =>
      andThen(all(Array.from(texts, write)), () => {
        if (failures.length > 0 || refusal) throw failures[0] ?? refusal;
      });
  }

  /** Calls take turns, so that a write which first makes room cannot land after a later delete. */
  private inTurn<T>(call: () => MaybePromise<T>): WebAnswer<Store, T> {
    if (this.isSynchronous) return call() as WebAnswer<Store, T>;
    const result = this.lastCall.then(call);
    this.lastCall = result.then(ignore, ignore);
    return result as WebAnswer<Store, T>;
  }
}

export default WebStorage;
