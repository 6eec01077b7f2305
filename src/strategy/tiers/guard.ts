import type { CacheStorage } from '../../storage/contract.js';
import type { ICoordinatedWrite } from '../../storage/coordinator.js';
import { isEntry, isTagKey } from '../../storage/shapes.js';
import { getOrCreate } from '../../support/collections.js';
import { isRefusal, isTimeout } from '../../support/errors.js';
import { andThen, attempt, ignore, isThenable } from '../../support/maybe-async.js';
import type { MaybePromise } from '../../support/maybe-async.js';
import { processWide } from '../../support/process-wide.js';
import { type IFoundEntry } from '../entry.js';
import { type Change } from '../key-space.js';
import { Breaker, type Access } from './breaker.js';
import type { Deadline } from './deadline.js';
import { Debts } from './debts.js';
import { deletion, Driver } from './driver.js';
import { EagerExpiry } from './eager-expiry.js';
import { Members } from './members.js';
import { Recovery, type IPatient } from './recovery.js';
import { TagLog } from './tag-log.js';
import { TagVersions } from './tag-versions.js';
import { PendingWrite, WriteOrder } from './write-order.js';

/** How one write is to be made. */
export interface IWritePlan {
  deadline: Deadline;
  /** A set or delete, which must land or be replayed, as opposed to a copy, which need not. */
  isInvalidation: boolean;
  /** The options that only the storage knows. */
  passThrough?: object;
  /** A last step that runs in order with other writes, and gives the writes to make. */
  prepare?: (writes: ICoordinatedWrite[]) => MaybePromise<ICoordinatedWrite[]>;
  /** Send only once this has resolved. */
  notBefore?: Promise<unknown>;
}

/** Waiting for earlier writes takes at most this share of the deadline, to leave time to write. */
const PATIENCE = 0.25;
const REPLAY_PATIENCE_MS = 250;

/**
 * Stands between a storage and every strategy in the process that uses it, so that what one
 * strategy invalidates or finds broken holds for all. Keys here are the storage's own.
 */
export class Guard implements IPatient {
  readonly driver: Driver;
  readonly members: Members;
  readonly breaker = new Breaker(() => this.onBreakerChange());
  readonly debts = new Debts();
  readonly recovery: Recovery = new Recovery(this);
  readonly tagLog = new TagLog();
  readonly versions: TagVersions = new TagVersions(this);
  readonly expiry = new EagerExpiry(
    (key) => this.driver.read([key]),
    (key) => this.send(new PendingWrite([deletion(key)], false)),
  );
  /** Counts writes, so that a reader can tell that there was none while it read. */
  writeCount = 0;
  timeoutMs = Infinity;
  private readonly order: WriteOrder;
  private disownedAt = 0;

  /** The one guard of `storage`. */
  static of(storage: CacheStorage): Guard {
    const guards = processWide('guards', () => new WeakMap<object, Guard>());
    return getOrCreate(guards, storage, () => new Guard(storage));
  }

  private constructor(storage: CacheStorage) {
    this.driver = new Driver(storage);
    this.members = new Members(this);
    this.order = new WriteOrder(this.driver.coordinator !== undefined, (keys) => {
      this.owe({ keys });
      void this.recovery.hurry();
    });
  }

  /** Whether all that the storage holds can be believed. */
  get isTrusted(): boolean {
    return this.order.doubts === 0 && this.debts.size === 0 && this.disownedAt === 0;
  }

  /** Runs a request under the breaker, and under a deadline that starts after `notBefore`. */
  request<T>(
    access: Access,
    deadline: Deadline | undefined,
    send: () => MaybePromise<T>,
    notBefore?: Promise<unknown>,
  ): MaybePromise<T> {
    const { breaker } = this;
    if (breaker.isOpen) throw new Error(`its circuit breaker is open: ${breaker.reason}`);
    let result: MaybePromise<T>;
    try {
      result = send();
    } catch (error) {
      breaker.failed(access, error, this.driver.isAsync === true);
      throw error;
    }
    if (!isThenable(result)) {
      breaker.succeeded(access);
      return result;
    }
    const pending = result;
    return new Promise((resolve, reject) => {
      const onValue = (value: T): void => {
        breaker.succeeded(access);
        resolve(value);
      };
      const onError = (error: unknown): void => {
        this.timeoutMs = deadline?.ms ?? this.timeoutMs;
        breaker.failed(access, error, true);
        reject(error);
      };
      if (!deadline) void pending.then(onValue, onError);
      else if (notBefore) void notBefore.then(() => deadline.watch(pending, onValue, onError));
      else deadline.watch(pending, onValue, onError);
    });
  }

  /**
   * Reads `keys` with `fetch`, except where an invalidation may not have taken effect yet. There
   * the answer is what `provisional` makes of the value on its way, or a miss.
   */
  read(
    keys: string[],
    fetch: (keys: string[]) => MaybePromise<unknown[]>,
    provisional: (content: unknown) => IFoundEntry | undefined = ignore,
  ): MaybePromise<unknown[]> {
    if (this.isTrusted) return fetch(keys);
    if (keys.some((key) => this.debts.covers(key))) void this.recovery.hurry();
    const now = Date.now();
    const sights = keys.map((key) => (this.debts.covers(key) ? {} : this.order.sightOf(key, now)));
    const asked = keys.filter((_, i) => !sights[i] || sights[i].madeAfter !== undefined);
    return andThen(asked.length > 0 ? fetch(asked) : [], (fetched) => {
      let next = 0;
      return sights.map((sight) => {
        if (sight && sight.madeAfter === undefined) {
          return sight.content === undefined ? undefined : provisional(sight.content);
        }
        const value = fetched[next++];
        // A version may outlive a disowning: the entries stamped with it before then do not.
        const madeAfter = Math.max(sight?.madeAfter ?? 0, this.disownedAt);
        if (madeAfter === 0 || (!sight && isTagKey(asked[next - 1]))) return value;
        return isMadeAfter(value, madeAfter) ? value : undefined;
      });
    });
  }

  /** Sets or deletes keys. An invalidation that fails becomes a debt. */
  write(writes: ICoordinatedWrite[], plan: IWritePlan): MaybePromise<unknown> {
    const pending = new PendingWrite(writes, plan.isInvalidation);
    if (!plan.isInvalidation) {
      return attempt(
        () => this.request('write', plan.deadline, () => this.send(pending, plan)),
        (error) => {
          this.order.abandon(pending);
          throw error;
        },
      );
    }
    const change = { keys: writes.map(({ key }) => key) };
    this.noteTags(change);
    return this.invalidate(change, pending, () =>
      this.request('write', plan.deadline, () => this.send(pending, plan), plan.notBefore),
    );
  }

  /** Deletes every key that starts with `prefix`; `''` clears. A failure becomes a debt. */
  deleteByPrefix(prefix: string, plan: IWritePlan): MaybePromise<unknown> {
    const pending = new PendingWrite([], true, prefix);
    this.expiry.cancelAll(prefix);
    return this.invalidate({ prefix }, pending, () =>
      this.request('write', undefined, () =>
        plan.deadline.whileProgressing(
          (onProgress) => this.send(pending, plan, onProgress),
          plan.notBefore,
        ),
      ),
    );
  }

  /** Logs the tags that `change` invalidates. */
  noteTags({ keys = [] }: Change): void {
    for (const key of keys) if (isTagKey(key)) this.tagLog.record(key);
  }

  replay(change: Change, onProgress: () => void): MaybePromise<unknown> {
    const pending = new PendingWrite(change.keys?.map(deletion) ?? [], true, change.prefix);
    const sent = this.send(pending, undefined, onProgress);
    // The debt keeps readers away meanwhile, and later writes must not wait for a hung attempt.
    this.order.abandon(pending);
    return sent;
  }

  disown(): void {
    this.disownedAt = Date.now();
  }

  private invalidate(
    change: Change,
    pending: PendingWrite,
    send: () => MaybePromise<unknown>,
  ): MaybePromise<unknown> {
    if (this.debts.size > 0) void this.recovery.hurry();
    const serial = this.debts.serial;
    const sent = attempt(send, (error) => {
      // A refused set leaves the old value to delete; a refused sweep would be refused again.
      if (change.keys || !isRefusal(error)) this.owe(change);
      this.order.abandon(pending);
      if (isTimeout(error)) this.chase(pending.writes);
      throw error;
    });
    return this.debts.size > 0 ? andThen(sent, () => this.debts.pay(change, serial)) : sent;
  }

  private send(
    pending: PendingWrite,
    plan?: IWritePlan,
    onProgress: () => void = ignore,
  ): MaybePromise<unknown> {
    const { driver } = this;
    this.writeCount++;
    for (const write of pending.writes) {
      this.expiry.cancel(write.key);
      if (write.content === undefined && isTagKey(write.key)) write.isTag = true;
    }
    const toStorage = (writes: ICoordinatedWrite[]): MaybePromise<unknown> => {
      if (pending.prefix !== undefined) return driver.deleteByPrefix(pending.prefix, onProgress);
      if (!plan?.prepare) return driver.write(writes, plan?.passThrough);
      pending.wasSentAtOnce = false;
      return andThen(plan.prepare(writes), (prepared) => {
        if (prepared.length === 0 || pending.isAbandoned) return;
        return driver.write(prepared, plan.passThrough);
      });
    };
    const patience = plan ? plan.deadline.ms * PATIENCE : REPLAY_PATIENCE_MS;
    return this.order.run(pending, patience, toStorage, plan?.notBefore);
  }

  /**
   * A set that timed out may land long after another process has replaced it. A delete queued
   * right behind it on the same connection makes it a miss in the same instant.
   */
  private chase(writes: ICoordinatedWrite[]): void {
    const sets = writes.filter(({ content }) => content !== undefined);
    if (sets.length === 0) return;
    attempt(() => this.driver.coordinator?.write(sets.map(({ key }) => deletion(key))), ignore);
  }

  private owe(change: Change): void {
    this.debts.add(change);
    this.recovery.schedule();
  }

  private onBreakerChange(): void {
    if (this.breaker.isOpen) this.recovery.schedule();
    this.members.announceBreaker(this.breaker.isOpen, this.breaker.reason);
  }
}

function isMadeAfter(value: unknown, time: number): boolean {
  if (!isEntry(value) || (value as IFoundEntry).isBare) return false;
  return value.meta !== false && value.meta.createdAt > time;
}
