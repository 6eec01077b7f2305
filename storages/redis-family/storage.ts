import { Serializer } from '../../src/codec/serializer.js';
import type {
  IAsynchronousCacheType,
  ICacheItem,
  ICacheOptions,
  IMultiIAsynchronousCacheType,
  IStorageCapabilities,
} from '../../src/storage/contract.js';
import type { ICoordinator } from '../../src/storage/coordinator.js';
import { checkItems } from '../../src/storage/items.js';
import { lifetimeOf } from '../../src/storage/lifetime.js';
import { areProbes, honourOverrides, isProbe, strategyCall } from '../../src/storage/overrides.js';
import { Problems } from '../../src/storage/problems.js';
import { invalidOption } from '../../src/support/errors.js';
import { Listeners, type Unsubscribe } from '../../src/support/listeners.js';
import type { Clients, IClientSource } from './connection/source.js';
import { RedisCoordinator } from './coordinator.js';
import { settingsOf, type IRedisFamilyOptions } from './options.js';
import { ClientRouter } from './tenants/router.js';

const STATE = Symbol('state');

interface IState {
  readonly redis: RedisCoordinator | ClientRouter;
  readonly problems: Problems;
  readonly writeErrors: Listeners<Error>;
  closing?: Promise<void>;
}

/** The coordinator of the caller's client. */
function current({ redis }: IState): RedisCoordinator {
  return redis instanceof ClientRouter ? redis.current() : redis;
}

/** A strategy that calls through an override must not hear of its own write. */
const isDirectWrite = (): boolean => !strategyCall();

async function setAll(state: IState, values: ICacheItem[], options?: ICacheOptions): Promise<void> {
  const { problems, writeErrors } = state;
  const lifetime = lifetimeOf(options);
  const writes = checkItems(values).map(({ key, content }) => ({ key, content, lifetime }));
  for (const { key } of writes) checkKey(key);
  const write = async (): Promise<void> => current(state).write(writes, isDirectWrite());
  // A strategy has to know that an invalidation took effect.
  if (!writeErrors.active || strategyCall()) return write();
  write().catch((error: Error) =>
    writeErrors.active ? writeErrors.emit(error) : problems.report(error),
  );
}

/** A key that is not text would fail the whole batch that it joins, other callers included. */
function checkKey(key: string): void {
  if (typeof key !== 'string') throw invalidOption('a key', 'a string', key);
}

/** The storage behind `RedisStorage`, `RedisIOStorage` and `ValkeyStorage`. */
export abstract class RedisFamilyStorage
  implements IAsynchronousCacheType, IMultiIAsynchronousCacheType, IStorageCapabilities
{
  /** The tier's name in reports and statistics. */
  abstract readonly name: string;
  /** Other processes use the same data. */
  readonly isShared = true as const;
  /** The lifetime, in seconds, of a write that names none; 0 means no expiry. */
  readonly maxAge: number;
  /** Fenced writes, locks and broadcast, for a strategy to use. */
  readonly coordinator: ICoordinator;
  /** Which client the caller gets. Only a storage that was given a function has it. */
  partition?(): unknown;
  /** @internal */
  private readonly [STATE]: IState;

  /** @internal Left out of the declarations, which would otherwise need Node's types. */
  protected constructor(clients: Clients, options: IRedisFamilyOptions) {
    const settings = settingsOf(options);
    const problems = new Problems();
    const readsLegacy = settings.keyPrefix === '';
    const serializer = new Serializer(options, { readsLegacy, problems });
    const coordinatorOf = (source: IClientSource): RedisCoordinator =>
      new RedisCoordinator(source, settings, serializer, problems);
    const redis =
      typeof clients === 'function'
        ? new ClientRouter(clients, (link) => coordinatorOf({ link }), settings)
        : coordinatorOf(clients);
    if (redis instanceof ClientRouter) this.partition ??= () => redis.partition();
    this.maxAge = settings.maxAge / 1000;
    this.coordinator = redis;
    this[STATE] = { redis, problems, writeErrors: new Listeners() };
    honourOverrides(this, RedisFamilyStorage.prototype);
  }

  /** The value under `key`. Reads of one turn of the event loop share one MGET. */
  async getItem<T>(key: string): Promise<T | undefined> {
    if (isProbe(key)) return undefined;
    checkKey(key);
    return (await current(this[STATE]).read([key]))[0] as T | undefined;
  }

  /** The values under `keys`. */
  async getItems<T>(keys: string[]): Promise<{ [key: string]: T | undefined }> {
    if (areProbes(keys)) return {};
    keys.forEach(checkKey);
    const asked = [...keys];
    const values = await current(this[STATE]).read(asked);
    const items: { [key: string]: T | undefined } = Object.create(null);
    asked.forEach((key, index) => (items[key] = values[index] as T | undefined));
    return items;
  }

  /** Stores `content` for `options.ttl`, or else for `maxAge`; `undefined` deletes the key. */
  setItem<T>(key: string, content: T | undefined, options?: ICacheOptions): Promise<void> {
    return setAll(this[STATE], [{ key, content }], options);
  }

  /** Stores or deletes each item. Writes of one turn of the event loop share one round trip. */
  setItems<T>(values: ICacheItem<T>[], options?: ICacheOptions): Promise<void> {
    return setAll(this[STATE], values, options);
  }

  /** Removes every key under the prefix, with SCAN on every primary. */
  async clear(): Promise<void> {
    return current(this[STATE]).deleteByPrefix(
      '',
      strategyCall()?.onProgress,
      undefined,
      isDirectWrite(),
    );
  }

  /** The keys that start with the literal text `prefix`. */
  keys(prefix = '', onProgress?: () => void): AsyncIterable<string> {
    if (typeof prefix !== 'string') throw invalidOption('prefix', 'a string', prefix);
    return current(this[STATE]).keys(prefix, onProgress);
  }

  /** Milliseconds left for each key: `Infinity` for no expiry, `undefined` if it is missing. */
  async remainingLife(keys: string[]): Promise<(number | undefined)[]> {
    keys.forEach(checkKey);
    return current(this[STATE]).remainingLife(keys);
  }

  /** Listens for trouble that fails no call: connection errors, undecodable entries, warnings. */
  onProblem(listener: (error: Error) => void): Unsubscribe {
    return this[STATE].problems.listen(listener);
  }

  /** With a listener, bare writes do not wait for the server, and their failures go to it. */
  onError(listener: (error: Error) => void): Unsubscribe {
    if (typeof listener !== 'function') throw invalidOption('listener', 'a function', listener);
    const { redis, writeErrors } = this[STATE];
    const remove = writeErrors.add(listener);
    redis.defersBareWrites = true;
    return () => {
      remove();
      redis.defersBareWrites = writeErrors.active;
    };
  }

  /** Closes the connections that the storage opened. A client that was passed in stays open. */
  close(): Promise<void> {
    return (this[STATE].closing ??= this[STATE].redis.close());
  }
}
