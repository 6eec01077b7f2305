import type { ICoordinatedWrite, ISweepOptions } from '../../storage/coordinator.js';
import { isTagKey } from '../../storage/shapes.js';
import { isRefusal, isTimeout } from '../../support/errors.js';
import { andThen, attempt, ignore, type MaybePromise } from '../../support/maybe-async.js';
import { commonPrefix } from '../../support/prefixes.js';
import type { Change } from '../model/key-space.js';
import type { TagHistory } from '../tags/history.js';
import type { Breaker } from './breaker.js';
import type { Deadline } from './deadline.js';
import { Debts, type Replay } from './debts.js';
import { deletion, type Facade } from './facade.js';
import { EagerExpiry } from './eager-expiry.js';
import type { Partition } from './partition.js';
import { Recovery } from './recovery.js';
import { request, type IRequest } from './request.js';
import { Trust } from './trust.js';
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
export const WAIT_SHARE = 0.25;
const REPLAY_WAIT_MS = 250;

/** Makes one storage's writes in order. An invalidation that fails becomes a debt, to be replayed. */
export class Writer {
  readonly debts = new Debts();
  readonly recovery: Recovery;
  readonly trust: Trust;
  readonly expiry: EagerExpiry;
  /** Counts writes, so that a reader can tell that there was none while it read. */
  count = 0;
  /** No entry that was written lasts beyond this time. */
  heldUntil = 0;
  readonly order: WriteOrder;

  constructor(
    readonly facade: Facade,
    readonly breaker: Breaker,
    readonly history: TagHistory,
  ) {
    this.recovery = new Recovery(facade, breaker, this.debts, (...args) => this.replay(...args));
    const hurry = (): void => void this.recovery.hurry();
    const now = (): number =>
      Date.now() + (facade.storage.isShared ? 0 : facade.clockShift(Date.now()));
    const deleteAgain = (keys: string[], partition: Partition | undefined): void => {
      this.owe({ keys }, partition);
      hurry();
    };
    this.order = new WriteOrder(facade.fencing !== undefined, deleteAgain, now);
    this.trust = new Trust(this.order, this.debts, hurry, now);
    this.expiry = new EagerExpiry(facade, (key) =>
      this.send(new PendingWrite([deletion(key)], false)),
    );
  }

  /** Whether the storage is in memory and no write is pending, so that `writeAtOnce` may be used. */
  get isInstant(): boolean {
    return this.facade.isPlainMemory && this.order.isIdle;
  }

  /** Stores one copy, without the records that only an asynchronous storage needs. */
  writeAtOnce(write: ICoordinatedWrite, passThrough: object | undefined): MaybePromise<unknown> {
    this.count++;
    this.expiry.cancel(write.key);
    const send = (): unknown => this.facade.writeOne(write, passThrough);
    return request(this.breaker, { access: 'write', deadline: undefined, send });
  }

  /** Sets or deletes keys. */
  write(writes: ICoordinatedWrite[], plan: IWritePlan): MaybePromise<unknown> {
    const { deadline, isInvalidation, notBefore } = plan;
    const pending = new PendingWrite(writes, isInvalidation, this.facade.partition());
    const stores = writes.some(({ content }) => content !== undefined);
    const access = !isInvalidation ? 'write' : stores ? 'set' : 'delete';
    const send = (): MaybePromise<unknown> => this.send(pending, plan);
    const change = isInvalidation ? { keys: writes.map(({ key }) => key) } : undefined;
    return this.submit(pending, { access, deadline, notBefore, send }, change);
  }

  /** Deletes every key that starts with `prefix`; `''` clears. */
  deleteByPrefix(prefix: string, plan: IWritePlan, options?: ISweepOptions): MaybePromise<unknown> {
    if (prefix === '') this.heldUntil = 0;
    const pending = new PendingWrite([], true, this.facade.partition(), prefix);
    this.expiry.cancelAll(prefix);
    const sweep = (onProgress: () => void): MaybePromise<unknown> =>
      this.send(pending, plan, () => this.facade.sweep([prefix], onProgress, options));
    const send = (): MaybePromise<unknown> => plan.deadline.whileProgressing(sweep, plan.notBefore);
    return this.submit(pending, { access: 'delete', deadline: undefined, send }, { prefix });
  }

  private replay({ keys = [], prefixes }: Replay, onProgress: () => void): MaybePromise<unknown> {
    const { facade } = this;
    const prefix = prefixes && commonPrefix(prefixes);
    const pending = new PendingWrite(keys.map(deletion), true, facade.partition(), prefix);
    const sent = attempt(
      () => this.send(pending, undefined, prefixes && (() => facade.sweep(prefixes, onProgress))),
      (error) => {
        if (!isRefusal(error)) throw error;
        this.trust.distrustOlder();
      },
    );
    // The debt keeps readers away meanwhile, and later writes must not wait for a hung attempt.
    this.order.abandon(pending);
    return sent;
  }

  /** Makes the request for `pending`. If that is an invalidation, `change` is what it covers. */
  private submit(
    pending: PendingWrite,
    asked: IRequest<unknown>,
    change?: Change,
  ): MaybePromise<unknown> {
    if (change) this.history.record(change);
    if (change && this.debts.size > 0) void this.recovery.hurry();
    const serial = this.debts.serial;
    const sent = attempt(
      () => request(this.breaker, asked),
      (error) => {
        // A refused set leaves the old value to delete; a refused sweep would be refused again.
        if (change && (change.keys || !isRefusal(error))) this.owe(change, pending.partition);
        this.order.abandon(pending);
        if (change && isTimeout(error)) this.deleteBehind(pending.writes);
        throw error;
      },
    );
    // One tenant's invalidation does not pay another's debt.
    if (!change || this.debts.size === 0 || pending.partition) return sent;
    return andThen(sent, () =>
      this.debts.pay(change.keys ? change : { prefixes: [change.prefix] }, serial),
    );
  }

  /** Gives the storage the writes of `pending`, or runs its `sweep`, when its turn has come. */
  private send(
    pending: PendingWrite,
    plan?: IWritePlan,
    sweep?: () => unknown,
  ): MaybePromise<unknown> {
    const { facade } = this;
    this.count++;
    for (const write of pending.writes) {
      this.expiry.cancel(write.key);
      if (write.content === undefined && isTagKey(write.key)) write.isTag = true;
    }
    const toStorage = (writes: ICoordinatedWrite[]): MaybePromise<unknown> => {
      if (!plan?.prepare) return facade.write(writes, plan?.passThrough);
      pending.wasSentAtOnce = false;
      return andThen(plan.prepare(writes), (prepared) => {
        if (prepared.length === 0 || pending.isAbandoned) return;
        return facade.write(prepared, plan.passThrough);
      });
    };
    const maxWait = plan ? plan.deadline.ms * WAIT_SHARE : REPLAY_WAIT_MS;
    return this.order.run(pending, maxWait, sweep ?? toStorage, plan?.notBefore);
  }

  /**
   * A set that timed out may land long after another process has replaced it. A delete queued
   * right behind it on the same connection makes it a miss in the same instant.
   */
  private deleteBehind(writes: ICoordinatedWrite[]): void {
    const sets = writes.filter(({ content }) => content !== undefined);
    if (sets.length === 0) return;
    attempt(() => this.facade.fencing?.write(sets.map(({ key }) => deletion(key))), ignore);
  }

  private owe(change: Change, partition: Partition | undefined): void {
    if (!this.debts.addDebtor(partition)) this.trust.distrustOlder();
    this.debts.add(change);
    this.recovery.schedule();
  }
}
