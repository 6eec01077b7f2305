import type {
  ICoordinator,
  IFencedWrite,
  ILease,
  ILeaseRequest,
} from '../../../src/storage/coordinator.js';
import { andThen, ignore, type MaybePromise } from '../../../src/support/maybe-async.js';
import { randomId } from '../../../src/support/random-id.js';
import type { ICommand } from '../commands/command.js';
import type { Queue } from '../commands/queue.js';
import { decodeEach, encode } from '../commands/values.js';
import { endLeases, releaseLeases, Verdict, type IEnding } from './commits.js';
import { Grant, readOrLease, takeLeases, type ITicket, type LeaseAnswer } from './leases.js';
import { LockKeeper } from './locks.js';
import { RELOAD_MARK, type IReplacement } from './replacements.js';
import { Watch } from './watch.js';

/** The methods that end a lease, on the coordinator that gave it. */
export type Granter = Required<
  Pick<ICoordinator, 'commit' | 'replace' | 'release' | 'whenPeersHeard'>
>;

/** A lease as this process holds it. */
export interface IHeldLease extends ITicket {
  /** The coordinator that it was taken through. */
  readonly granter: Granter;
  /** Unset once the lease has ended. */
  watch: Watch | undefined;
  isBehind: true | undefined;
}

/** A message that this process sends to itself, to find out when it has heard all before it. */
export interface IPing {
  /** Whether it has been heard, or is heard after a short wait. */
  wait(): MaybePromise<boolean>;
}

type Leases = (ILease | undefined)[];

/** Leases from start to end, with the locks, watches and pings that go with them. */
export class Fence {
  private readonly locks: LockKeeper;
  private watch: Watch | undefined;

  constructor(
    private readonly queue: Queue,
    private readonly granter: Granter,
    /** Gives a ping behind all that is queued, if there is a subscription to hear it. */
    private readonly ping: () => IPing | undefined,
  ) {
    this.locks = new LockKeeper(queue);
  }

  /** See `IFencing.lease`. */
  lease(keys: string[], request: ILeaseRequest): Promise<Leases> {
    return this.take(takeLeases, keys, request, (leases) => leases);
  }

  /** See `IFencing.readAndLease`. */
  readAndLease(
    keys: string[],
    request: ILeaseRequest,
  ): Promise<{ values: unknown[]; leases: Leases }> {
    return this.take(readOrLease, keys, request, (leases, answers, start) => ({
      values: decodeEach(this.queue.session, keys, answers, start),
      leases,
    }));
  }

  /** See `IFencing.commit`. */
  commit(writes: IFencedWrite[]): Promise<boolean[]> {
    // Where keys are spread, the watch is out of the commit's reach.
    const asksFirst = this.queue.session.isSpread && writes.some(isWatched);
    const endings = writes.map((write) => this.endingOf(write, !asksFirst));
    if (!asksFirst) return this.end(endLeases, endings, Verdict.stored);
    return this.areTagsClean(writes).then((clean) =>
      this.end(
        endLeases,
        endings.map((it, index) => (clean[index] ? it : releaseOf(it.ticket))),
        Verdict.stored,
      ),
    );
  }

  /** Turns `writes` into replacements. One whose tags were invalidated is a delete from the start. */
  handOver(writes: IFencedWrite[]): MaybePromise<IReplacement[]> {
    const encoded = writes.map((write) => encode(this.queue.session, write));
    const checked = writes.some(isWatched) ? this.areTagsClean(writes).catch(() => []) : undefined;
    return andThen<boolean[] | undefined, IReplacement[]>(checked, (clean) =>
      writes.map(({ lease, isReload }, index) => {
        const { token } = this.letGo(lease as IHeldLease);
        const data = clean && !clean[index] ? undefined : encoded[index].data;
        return { ...encoded[index], data, token, isReload };
      }),
    );
  }

  /** See `IFencing.release`. */
  release(leases: ILease[]): Promise<boolean[] | undefined> {
    return this.end(releaseLeases, (leases as IHeldLease[]).map(releaseOf), Verdict.kept).catch(
      ignore,
    );
  }

  /** Stops renewing locks. */
  close(): void {
    this.locks.close();
  }

  private take<T>(
    commands: typeof takeLeases,
    keys: string[],
    { lock, watchTags, catchUp, isReload }: ILeaseRequest,
    finish: (leases: Leases, answers: LeaseAnswer[], start: number) => T,
  ): Promise<T> {
    const { queue, granter } = this;
    const watch = watchTags && keys.length > 0 ? this.joinWatch(keys.length) : undefined;
    const tickets = keys.map((key): IHeldLease => {
      const token = isReload ? RELOAD_MARK + randomId() : randomId();
      return { key, token, wantsLock: lock, granter, watch, isBehind: undefined };
    });
    // One server keeps the order, so the ping can travel right behind the leases.
    const { hashes } = queue.session.link;
    const { lateRuns } = hashes;
    const early = catchUp && !queue.session.isSpread ? this.ping() : undefined;
    const pick = (answers: LeaseAnswer[], start: number): MaybePromise<T> => {
      const leases = tickets.map((ticket, index) => this.accept(ticket, answers[start + index]));
      if (!(catchUp || watch?.state === 'starting') || !leases.some(Boolean))
        return finish(leases, answers, start);
      const isHeard = andThen(watch?.state === 'starting' ? watch.whenSettled() : undefined, () => {
        const isInOrder = !queue.session.isSpread && hashes.lateRuns === lateRuns;
        return !catchUp || ((isInOrder ? early : this.ping())?.wait() ?? true);
      });
      return andThen(isHeard, (hasCaughtUp) => {
        if (!hasCaughtUp) for (const ticket of tickets) ticket.isBehind = true;
        return finish(leases, answers, start);
      });
    };
    // Some may have been granted all the same, on another node or with the reply lost.
    return queue.add(
      lock ? commands.locking : commands.plain,
      tickets,
      pick,
      () => void this.release(tickets),
    );
  }

  private joinWatch(users: number): Watch {
    if (this.watch?.turn !== this.queue.turn || this.watch.users === 0)
      this.watch = new Watch(this.queue);
    this.watch.users += users;
    return this.watch;
  }

  private accept(lease: IHeldLease, answer: LeaseAnswer): ILease | undefined {
    const grant = typeof answer === 'object' ? Grant.denied : Number(answer);
    if (grant === Grant.leaseAndLock) this.locks.keep(lease);
    return grant === Grant.denied ? void this.letGo(lease) : lease;
  }

  private endingOf(write: IFencedWrite, checksTags: boolean): IEnding {
    const { key, data, lifetime } = encode(this.queue.session, write);
    const ticket = write.lease as IHeldLease;
    const watch = checksTags && isWatched(write) ? ticket.watch : undefined;
    if (watch && watch.state !== 'running') return releaseOf(ticket);
    if (watch) watch.lastKey = key;
    return {
      key,
      data,
      lifetime,
      ticket,
      isRelease: false,
      tags: watch && { watcher: watch.id, keys: write.tagKeys! },
    };
  }

  private async areTagsClean(writes: IFencedWrite[]): Promise<boolean[]> {
    try {
      return await Promise.all(
        writes.map((it) => !isWatched(it) || (it.lease as IHeldLease).watch!.areClean(it.tagKeys!)),
      );
    } catch (error) {
      void this.release(writes.map(({ lease }) => lease));
      throw error;
    }
  }

  /** Ends leases, and tells for each whether its verdict was the `wanted` one. */
  private end(
    command: ICommand<IEnding, number>,
    endings: IEnding[],
    wanted: number,
  ): Promise<boolean[]> {
    const ended = this.queue.add(command, endings, (verdicts, start) =>
      endings.map((_, index) => Number(verdicts[start + index]) === wanted),
    );
    for (const { ticket } of endings) this.letGo(ticket as IHeldLease);
    return ended;
  }

  private letGo(lease: IHeldLease): IHeldLease {
    if (lease.wantsLock) this.locks.drop(lease);
    lease.watch?.leave();
    lease.watch = undefined;
    return lease;
  }
}

function isWatched({ lease, tagKeys }: IFencedWrite): boolean {
  return (lease as IHeldLease).watch !== undefined && !!tagKeys?.length;
}

function releaseOf(ticket: ITicket): IEnding {
  return {
    key: ticket.key,
    data: undefined,
    lifetime: 0,
    ticket,
    isRelease: true,
    tags: undefined,
  };
}
