import type { ICoordinatedWrite } from '../../storage/coordinator.js';
import { getOrCreate, trim } from '../../support/collections.js';
import { isThenable, type MaybePromise } from '../../support/maybe-async.js';
import { atMost } from '../../support/timers.js';
import { Partition } from './partition.js';

/** One write to a storage, from when it is asked for until the storage answers. */
export class PendingWrite {
  /** Resolves when the storage has answered, well or badly. */
  answered: Promise<void> | undefined;
  /** It reached the storage's client in the tick in which it was asked for. */
  wasSentAtOnce = false;
  /** Nobody waits for it any more, but it may still land. */
  isAbandoned = false;
  /** Keys that an invalidation reached first, and when. This write may yet undo it. */
  overtaken: Map<string, number> | undefined;

  constructor(
    readonly writes: ICoordinatedWrite[],
    /** A set, delete or clear, as opposed to the copy of a load or of another tier. */
    readonly isInvalidation: boolean,
    readonly partition?: Partition,
    /** In place of `writes`: it is a sweep, of keys that all start with this. */
    readonly prefix?: string,
  ) {}
}

interface IKeyWrite {
  pending: PendingWrite;
  content: unknown;
}

/** Why a key cannot be read as the storage has it. */
export interface IDoubt {
  /** An invalidation is on its way: this is the value, whatever the storage says. */
  content?: unknown;
  /** Without `content`: the storage's entry counts only if it was made after this time. */
  madeAfter?: number;
}

const MAX_KEYS = 1_000_000;
/** A write that has been unanswered for this long is taken for lost, so its key works again. */
const LOST_AFTER_MS = 60_000;

/**
 * Keeps the writes to one key in order on a storage that may reorder them. A write waits briefly
 * for those before it. If one is still out when an invalidation goes ahead, its value is
 * disbelieved from then on, and deleted again once it has landed.
 */
export class WriteOrder {
  /** Above zero while some key cannot be read as the storage has it. */
  doubts = 0;
  private readonly byKey = new Map<string, IKeyWrite[]>();
  private readonly sweeps = new Set<PendingWrite>();

  constructor(
    /** The storage applies writes in the order in which it is given them. */
    private readonly isOrdered: boolean,
    private readonly deleteAgain: (keys: string[], partition: Partition | undefined) => void,
    /** The time as the storage's entries tell it. */
    private readonly now: () => number,
  ) {}

  /** Whether no write is unanswered. */
  get isIdle(): boolean {
    return this.byKey.size === 0 && this.sweeps.size === 0;
  }

  /** Sends `pending` after the earlier writes to its keys, or after `maxWait` milliseconds. */
  run<T>(
    pending: PendingWrite,
    maxWait: number,
    send: (writes: ICoordinatedWrite[]) => MaybePromise<T>,
    notBefore?: Promise<unknown>,
  ): MaybePromise<T | undefined> {
    const earlier = this.before(pending);
    const go = (writes: ICoordinatedWrite[]): MaybePromise<T> => {
      if (pending.isInvalidation && earlier) this.overtake(pending, earlier);
      return send(writes);
    };
    const awaited = earlier && [...earlier].filter((other) => !other.isAbandoned);
    let result: MaybePromise<T | undefined>;
    if (notBefore || awaited?.length) {
      const landed = awaited && atMost(maxWait, Promise.all(awaited.map((it) => it.answered)));
      result = Promise.all([notBefore, landed]).then(() => {
        const writes = this.stillWanted(pending);
        return writes.length > 0 || pending.prefix !== undefined ? go(writes) : undefined;
      });
    } else {
      pending.wasSentAtOnce = true;
      result = go(pending.writes);
    }
    if (isThenable(result)) this.track(pending, result);
    return result;
  }

  /** Stops waiting for `pending`. The caller has recorded a debt if it was an invalidation. */
  abandon(pending: PendingWrite): void {
    if (pending.isAbandoned || !pending.answered) return;
    pending.isAbandoned = true;
    if (pending.isInvalidation) this.doubts--;
    this.sweeps.delete(pending);
  }

  /** The answers that the writes to `keys` are still waiting for. */
  unanswered(keys: string[]): (Promise<void> | undefined)[] {
    const writes = keys.flatMap((key) => this.byKey.get(key) ?? []);
    return writes.filter((it) => !it.pending.isAbandoned).map((it) => it.pending.answered);
  }

  /** How to read `key`; `undefined` if the storage can be believed. */
  doubtAbout(key: string): IDoubt | undefined {
    for (const { prefix } of this.sweeps) if (key.startsWith(prefix!)) return {};
    let doubt: IDoubt | undefined;
    for (const { pending, content } of this.byKey.get(key) ?? []) {
      const overtakenAt = pending.overtaken?.get(key);
      if (overtakenAt !== undefined) {
        if (this.now() < overtakenAt + LOST_AFTER_MS) doubt = { madeAfter: overtakenAt };
      } else if (pending.isInvalidation && !pending.isAbandoned) {
        // The value on its way may be another tenant's.
        doubt = pending.partition ? {} : { content };
      }
    }
    return doubt;
  }

  /** The unanswered writes that `pending` could otherwise be applied before. */
  private before(pending: PendingWrite): Set<PendingWrite> | undefined {
    if (this.isIdle) return undefined;
    const { prefix, writes } = pending;
    const keys =
      prefix === undefined
        ? writes.map(({ key }) => key)
        : [...this.byKey.keys()].filter((key) => key.startsWith(prefix));
    let earlier: Set<PendingWrite> | undefined;
    for (const key of keys) {
      for (const { pending: other } of this.byKey.get(key) ?? []) {
        // A sweep takes many commands, so even an ordered storage does not order it.
        const isOrdered = this.isOrdered && other.wasSentAtOnce && prefix === undefined;
        if (!isOrdered) (earlier ??= new Set()).add(other);
      }
      for (const sweep of this.sweeps) {
        if (key.startsWith(sweep.prefix!)) (earlier ??= new Set()).add(sweep);
      }
    }
    return earlier;
  }

  /** Of a burst of writes to one key only the last matters, so those that had to wait drop out. */
  private stillWanted(pending: PendingWrite): ICoordinatedWrite[] {
    if (this.isOrdered) return pending.writes;
    return pending.writes.filter(({ key }) => {
      const last = this.byKey.get(key)?.at(-1)?.pending;
      if (!last || last === pending || !last.isInvalidation) return true;
      return !Partition.same(last.partition, pending.partition);
    });
  }

  private overtake(pending: PendingWrite, earlier: Set<PendingWrite>): void {
    const { prefix } = pending;
    const keys = new Set(pending.writes.map(({ key }) => key));
    const now = this.now();
    for (const other of earlier) {
      if (!other.answered) continue;
      for (const { key, content } of other.writes) {
        if (content === undefined || other.overtaken?.has(key)) continue;
        if (prefix === undefined ? !keys.has(key) : !key.startsWith(prefix)) continue;
        if (!other.overtaken) this.doubts++;
        (other.overtaken ??= new Map()).set(key, now);
      }
    }
  }

  private track(pending: PendingWrite, result: Promise<unknown>): void {
    if (pending.isInvalidation) this.doubts++;
    if (pending.prefix !== undefined) this.sweeps.add(pending);
    for (const { key, content } of pending.writes) {
      getOrCreate(this.byKey, key, () => []).push({ pending, content });
    }
    trim(this.byKey, MAX_KEYS);
    const forget = (): void => this.forget(pending);
    pending.answered = result.then(forget, forget);
  }

  private forget(pending: PendingWrite): void {
    this.abandon(pending);
    pending.answered = undefined;
    for (const { key } of pending.writes) {
      const others = this.byKey.get(key)?.filter((write) => write.pending !== pending);
      if (others?.length) this.byKey.set(key, others);
      else this.byKey.delete(key);
    }
    if (!pending.overtaken) return;
    this.doubts--;
    this.deleteAgain([...pending.overtaken.keys()], pending.partition);
  }
}
