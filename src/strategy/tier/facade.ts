import { captureContext } from '../../platform/node.js';
import type { IAnyStorage, ICacheItem, ICacheOptions } from '../../storage/contract.js';
import type {
  ICoordinatedWrite,
  ICoordination,
  IFencedWrite,
  IFencing,
  ILease,
  ISweepOptions,
} from '../../storage/coordinator.js';
import { lostTime } from '../../support/clock.js';
import { getOrCreate, inBatches } from '../../support/collections.js';
import { andThen, attempt, each, ignore, isThenable } from '../../support/maybe-async.js';
import type { MaybePromise } from '../../support/maybe-async.js';
import { commonPrefix, PrefixMap } from '../../support/prefixes.js';
import { detached } from '../../support/timers.js';
import { PROBE_KEY } from '../model/key-space.js';
import { Partition } from './partition.js';

/** What must still hold for a fenced tier to store an entry. */
export interface ITerms extends Pick<IFencedWrite, 'isReload'> {
  readonly lease?: ILease;
  /** The versions that were read before the value was made. */
  readonly pins?: Map<string, string | undefined>;
  onRefused?(): void;
}

/** A set or a delete. With a lease, a set becomes a delete unless that still holds. */
export interface IWrite extends ICoordinatedWrite, ITerms, Pick<IFencedWrite, 'tagKeys'> {
  /** The versions that its entry is to be stamped with, if there are any. */
  readonly versionKeys?: string[];
}

const DELETE_BATCH = 500;

/** Gives every storage one shape: batches in, arrays out, synchronous when the storage is. */
export class Facade {
  readonly coordination: ICoordination;
  /** Where there is one, it takes the place of the storage's own methods. */
  readonly fencing: IFencing | undefined;
  /** Whether the storage can find its keys by prefix. */
  readonly canList: boolean;
  /** `undefined` until the storage has said, or shown by an answer, which it is. */
  isAsync: boolean | undefined;
  /** How far the wall clock had been set back when the storage was first used. */
  readonly lostAtStart = lostTime();

  constructor(readonly storage: IAnyStorage) {
    const { isSynchronous, isShared, keys, getItem, getItems } = this.storage;
    this.coordination = coordinationOf(this.storage);
    this.fencing = this.coordination.fencing;
    this.canList = typeof keys === 'function';
    const isAsyncFunction = (getItem ?? getItems)?.constructor.name === 'AsyncFunction';
    this.isAsync =
      isAsyncFunction || (isSynchronous === undefined ? isShared || undefined : !isSynchronous);
  }

  /** Whether other processes, or this one's next run, may have written to it. */
  get outlivesProcess(): boolean {
    return !!this.storage.isShared || this.storage.isSynchronous === false;
  }

  /** Whether it keeps values in this process, answers at once and can remove a prefix. */
  get isPlainMemory(): boolean {
    const { isInProcess, removePrefix } = this.storage;
    return this.isAsync === false && this.canList && !!isInProcess && !!removePrefix;
  }

  /** The data that the current caller sees, if that depends on the caller. */
  partition(): Partition | undefined {
    return this.storage.partition && new Partition(this.storage, this.fencing !== undefined);
  }

  /**
   * What later work on the caller's behalf is to run in. A storage that has not said what it is may
   * choose its data by the caller's async context, so for it that is kept.
   */
  contextForLater(): typeof detached {
    const { isShared, isInProcess, partition } = this.storage;
    return (isShared || isInProcess) && !partition ? detached : captureContext();
  }

  /** How far the wall clock has been set back since the storage was first used. */
  clockShift(now: number): number {
    return lostTime(now) - this.lostAtStart;
  }

  /** The values under `keys`, in their order. */
  read(keys: string[]): MaybePromise<unknown[]> {
    const { storage, fencing } = this;
    if (fencing) return fencing.read(keys);
    if (!storage.getItems || (keys.length === 1 && storage.getItem)) {
      return this.learn(each(keys, (key) => storage.getItem!(key)));
    }
    // A storage may answer with a plain object, which inherits a "constructor" and more.
    return andThen(this.learn(storage.getItems(keys)), (found) =>
      keys.map((key) => (Object.hasOwn(found, key) ? found[key] : undefined)),
    );
  }

  /** Sets or deletes each key. `passThrough` holds the options that only the storage knows. */
  write(writes: IWrite[], passThrough?: object): MaybePromise<unknown> {
    const { storage, fencing } = this;
    if (fencing) return writes.some(isLeased) ? this.replace(writes) : fencing.write(writes);
    if (!storage.setItems || (writes.length === 1 && storage.setItem)) {
      return this.learn(each(writes, (write) => this.writeOne(write, passThrough)));
    }
    const byLifetime = new Map<number | undefined, ICacheItem[]>();
    for (const { key, content, lifetime } of writes) {
      getOrCreate(byLifetime, lifetime, () => []).push({ key, content });
    }
    return this.learn(
      each([...byLifetime], ([lifetime, items]) =>
        storage.setItems!(items, optionsFor(lifetime, passThrough)),
      ),
    );
  }

  /** Sets or deletes one key with `setItem`. */
  writeOne({ key, content, lifetime }: IWrite, passThrough?: object): unknown {
    const { storage } = this;
    if (content === undefined) return storage.setItem!(key, undefined);
    return storage.setItem!(key, content, optionsFor(lifetime, passThrough));
  }

  /** Deletes every key that starts with one of `prefixes`, in one pass; `''` clears. */
  sweep(
    prefixes: string[],
    onProgress: () => void,
    options?: ISweepOptions,
  ): MaybePromise<unknown> {
    const { storage, fencing } = this;
    if (prefixes.length > 1 && fencing?.deleteByPrefixes)
      return fencing.deleteByPrefixes(prefixes, onProgress);
    if (fencing) return each(prefixes, (it) => fencing.deleteByPrefix(it, onProgress, options));
    if (prefixes[0] === '') return this.learn(storage.clear!());
    if (storage.removePrefix) return this.learn(each(prefixes, (it) => storage.removePrefix!(it)));
    // A storage's keys() may ignore the prefix, as a Map's does.
    const doomed = PrefixMap.of(prefixes);
    const remove = (keys: string[]): MaybePromise<unknown> => {
      const matching = keys.filter((key) => doomed.covers(key));
      return matching.length > 0 && this.write(matching.map(deletion));
    };
    return andThen(storage.keys!(commonPrefix(prefixes), onProgress), (keys) => {
      if (Symbol.iterator in keys) return remove([...keys]);
      return (async () => {
        // Listed in full first: deleting can disturb a storage's own paging.
        const batches = [];
        for await (const batch of inBatches(keys, DELETE_BATCH)) {
          batches.push(batch);
          onProgress();
        }
        for (const batch of batches) await andThen(remove(batch), onProgress);
      })();
    });
  }

  /** Settles `isAsync` with a harmless read, if nothing has yet. */
  findOutIfAsync(): void {
    if (this.isAsync === undefined) attempt(() => this.read([PROBE_KEY]), ignore);
  }

  private async replace(writes: IWrite[]): Promise<void> {
    const leased = writes.filter(isLeased);
    const others = writes.filter((write) => !isLeased(write));
    const [verdicts] = await Promise.all([
      this.fencing!.replace!(leased),
      others.length > 0 && this.fencing!.write(others),
    ]);
    leased.forEach((write, i) => verdicts[i] || write.onRefused?.());
  }

  private learn<T>(result: MaybePromise<T>): MaybePromise<T> {
    if (isThenable(result)) {
      this.isAsync = true;
      return Promise.resolve(result);
    }
    this.isAsync ??= false;
    return result;
  }
}

function isLeased(write: IWrite): write is IWrite & IFencedWrite {
  return write.lease !== undefined && write.content !== undefined;
}

function coordinationOf({ coordination, coordinator: all }: IAnyStorage): ICoordination {
  return coordination ?? { fencing: all, locks: all, broadcast: all, tagVersions: all };
}

/** The write that deletes `key`. */
export function deletion(key: string): ICoordinatedWrite {
  return { key, content: undefined };
}

function optionsFor(lifetime: number | undefined, passThrough: object | undefined): ICacheOptions {
  if (lifetime === undefined) return { ...passThrough };
  const options = lifetime === Infinity ? { isCachedForever: true } : { ttl: lifetime / 1000 };
  return passThrough ? { ...passThrough, ...options } : options;
}
