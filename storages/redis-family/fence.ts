import type { IFencedWrite, ILease, ILeaseRequest } from '../../src/storage/coordinator.js';
import { ignore } from '../../src/support/maybe-async.js';
import { randomId } from '../../src/support/random-id.js';
import type { BatchQueue } from './batch-queue.js';
import { LockKeeper } from './lock-keeper.js';
import {
  endLeases,
  Grant,
  releaseLeases,
  takeLeases,
  type IClaim,
  type IEnding,
} from './operations/leases.js';
import { checkTags, startWatching, stopWatching } from './operations/tag-watch.js';
import type { IEncodedWrite } from './operations/writes.js';

/** The tag watch that the leases of one request share. */
interface IWatch {
  readonly id: string;
  openLeases: number;
}

interface IHeldLease extends IClaim {
  /** Unset once the lease has ended. */
  watch: IWatch | undefined;
}

function releaseOf(claim: IClaim): IEnding {
  return { key: claim.key, data: undefined, lifetime: 0, claim, isRelease: true };
}

/** Leases from start to end, with the locks and tag watches that go with them. */
export class Fence {
  private readonly locks: LockKeeper;

  constructor(
    private readonly queue: BatchQueue,
    private readonly encode: (write: IFencedWrite) => IEncodedWrite,
  ) {
    this.locks = new LockKeeper(queue);
  }

  /** See `ICoordinator.lease`. */
  lease(keys: string[], { lock, watchTags }: ILeaseRequest): Promise<(ILease | undefined)[]> {
    const watch =
      watchTags && keys.length > 0 ? { id: randomId(), openLeases: keys.length } : undefined;
    const leases = keys.map((key) => ({ key, token: randomId(), wantsLock: lock, watch }));
    const taken = this.queue.add(takeLeases, leases);
    const watching = watch && this.queue.add(startWatching, [[watch.id]]);
    return (watching ? Promise.all([taken, watching]).then(() => taken) : taken).then(
      (grants) => leases.map((lease, index) => this.accept(lease, grants[index])),
      (error: unknown) => {
        // Some may have been granted all the same, on another node or with the reply lost.
        this.release(leases);
        throw error;
      },
    );
  }

  /** See `ICoordinator.commit`. */
  commit(writes: IFencedWrite[]): Promise<boolean[]> {
    const endings = writes.map((write): IEnding => {
      const { key, data, lifetime } = this.encode(write);
      return { key, data, lifetime, claim: write.lease as IHeldLease, isRelease: false };
    });
    const isWatched = writes.some(({ lease, tagKeys }) => (lease as IHeldLease).watch && tagKeys);
    if (!isWatched) return this.end(endings);
    return Promise.all(writes.map((write) => this.areTagsClean(write))).then(
      (clean) => this.end(endings.map((end, index) => (clean[index] ? end : releaseOf(end.claim)))),
      (error: unknown) => {
        this.release(writes.map(({ lease }) => lease));
        throw error;
      },
    );
  }

  /** See `ICoordinator.release`. */
  release(leases: ILease[]): void {
    const endings = (leases as IHeldLease[]).map(releaseOf);
    this.end(endings, releaseLeases).catch(ignore);
  }

  /** Stops renewing locks. */
  close(): void {
    this.locks.close();
  }

  private accept(lease: IHeldLease, grant: number): ILease | undefined {
    if (grant === Grant.leaseAndLock) this.locks.keep(lease);
    if (grant !== Grant.denied) return lease;
    this.unwatch(lease);
    return undefined;
  }

  private async areTagsClean({ lease, tagKeys = [] }: IFencedWrite): Promise<boolean> {
    const { watch } = lease as IHeldLease;
    if (!watch) return true;
    const pairs = tagKeys.map((tagKey) => [watch.id, tagKey]);
    return (await this.queue.add(checkTags, pairs)).every(Boolean);
  }

  private end(endings: IEnding[], operation = endLeases): Promise<boolean[]> {
    for (const { claim } of endings) {
      if (claim.wantsLock) this.locks.drop(claim);
      this.unwatch(claim as IHeldLease);
    }
    return this.queue.addAndPick(operation, endings, (held, start) =>
      endings.map(({ isRelease }, index) => !isRelease && held[start + index] === 1),
    );
  }

  private unwatch(lease: IHeldLease): void {
    const { watch } = lease;
    lease.watch = undefined;
    if (watch && --watch.openLeases === 0) this.queue.add(stopWatching, [[watch.id]]).catch(ignore);
  }
}
