import { steadyTime } from '../../support/clock.js';
import { getOrCreate } from '../../support/collections.js';
import type { MaybePromise } from '../../support/maybe-async.js';
import { processWide } from '../../support/process-wide.js';
import type { Loader } from '../load/timeout.js';
import { scopes, skipsCache, type IScope } from '../load/scope.js';
import { current, type ISite } from '../load/site.js';
import { waitsFor, type IWaiter } from '../load/waits.js';
import { invalidations } from '../tags/history.js';
import { Budget } from '../tier/budget.js';
import { Partition } from '../tier/partition.js';
import type { TierStack } from '../tier/stack.js';
import type { Tier } from '../tier/tier.js';
import type { VersionMap } from '../tier/versions.js';

/** What any loader may offer beside loading. */
interface ILoaderExtras {
  /** The keys that the call's arguments give now for `indexes`. The caller may have changed them. */
  keysAt?(indexes: number[]): (string | undefined)[];
  /** Runs before the loader does, and tells whether its results may be stored. */
  prepare?(call: Call): MaybePromise<boolean>;
}

/** Loads the values of a batch. */
export interface IBatchLoader extends ILoaderExtras {
  /** The values, in order, for the keys at `indexes` of the call. */
  load(indexes: number[], call: Call): MaybePromise<unknown[]>;
  /** Whether the value loaded for the key at `index` is to be stored. Default: yes. */
  keeps?(index: number): boolean;
}

/** Loads one key's value. */
export type KeyLoader = Loader & ILoaderExtras;

/**
 * `'load'` loads without reading, and `'renew'` only starts entries' lives again. The last two hold
 * the leases of a `Put`: of a method that changes data, and of one that only reads it again.
 */
export type Purpose = 'get' | 'load' | 'renew' | 'put' | 'reload';

/** For a call that stands for several: who asked for each key, and what did not go well. */
export interface ICoalesced {
  readonly scopes: IScope[][];
  /** In place of failing the whole call. */
  readonly errors: Map<number, unknown>;
  /** The keys whose outcome is good only for the caller whose arguments were used. */
  readonly unkeyed: Set<number>;
}

/**
 * How many calls this process has made past the shortcut, and how many answers it has given without
 * asking a shared tier. If neither moves while a loader runs, that loader has made no cached call.
 */
export const counts = processWide('counts', () => ({ calls: 0, localAnswers: 0 }));

/** One caller: what it asked for, and how the tiers have treated it so far. */
export class Call {
  /** Its place in the order in which this process's calls were made. */
  readonly number = ++counts.calls;
  readonly since = invalidations.count;
  readonly site: ISite;
  /** What it loads is for it alone, as it may be data that is not committed. */
  readonly isIsolated: boolean;
  /** Whether it looks into the tiers. */
  readonly reads: boolean;
  /** It was made while other processes' invalidations did not wait for this one, as they should. */
  readonly isCutOff: boolean;
  budget: Budget;
  /** Its leases were granted only after this process had heard of all earlier invalidations. */
  hasCaughtUp: boolean | undefined = undefined;
  /** If the first tier is fenced, its `turn` when this call read it: see `isReadUnsent`. */
  readTurn: number | undefined = undefined;
  /** By tier index: the versions that its results are good with. */
  pins: VersionMap[] | undefined = undefined;
  coalesced: ICoalesced | undefined = undefined;
  /** A batch or a load under `concurrency` waits for it. It takes no lock, whose holder may need that load. */
  holdsUpOthers = false;
  /** How often it has found a key locked, and since when. */
  lockWait: { rounds: number; since: number } | undefined = undefined;
  /** Whether it joins other calls' flights, and lets them join its own. */
  shares: boolean;
  /** The caller has its promise, and may have gone on to change its arguments. */
  hasReturned = false;
  /** How many loads of its own key are waiting for it. */
  circles = 0;
  private readonly partitions: (Partition | undefined)[] | undefined;
  private wantsLock: boolean;
  private time: number | undefined = undefined;
  private blockedLoads: Map<IWaiter, boolean> | undefined = undefined;

  constructor(
    readonly tiers: TierStack,
    site: ISite,
    readonly purpose: Purpose,
    readonly loader: KeyLoader | IBatchLoader | undefined,
    /** The cached call's arguments, for the `tags` function. */
    readonly args: readonly unknown[],
    readonly scope: IScope | undefined = scopes.store?.getStore(),
  ) {
    site = current(site);
    this.site = scope?.record?.isOpen ? scope.record.adapt(site) : site;
    const isSkipping = scope !== undefined && skipsCache(scope);
    this.isIsolated = isSkipping || scope?.transaction?.open !== undefined;
    this.reads = purpose === 'get' && !isSkipping;
    this.isCutOff = tiers.cutOffAt < Infinity && steadyTime() >= tiers.cutOffAt;
    this.budget = new Budget(tiers, site.isSync);
    this.shares = this.reads && !site.isSync && !this.isIsolated;
    this.wantsLock = site.settings.lock && this.reads && loader !== undefined;
    const { partitioned } = tiers;
    this.partitions =
      partitioned.length > 0 ? partitioned.map(({ guard }) => guard.facade.partition()) : undefined;
  }

  /**
   * Whether the broadcast is too little for it to trust a flight that began before it: the process
   * is cut off, or the fenced tier is the first, and users then count on every call asking that.
   */
  get doubtsFlights(): boolean {
    return this.isCutOff || this.tiers.all[0]?.fence !== undefined;
  }

  /** When the call was made. One reading decides both whether and how it joins a flight. */
  get askedAt(): number {
    return (this.time ??= Date.now());
  }

  /** Whether every tier shows `other`, by default the current caller, the data that it shows this. */
  seesDataOf(other?: Call): boolean {
    const theirs = (i: number): Partition | undefined =>
      other ? other.partitions![i] : this.tiers.partitioned[i].guard.facade.partition();
    return this.partitions?.every((own, i) => Partition.same(own, theirs(i))) ?? true;
  }

  /** Whether it takes a lock along with its leases on `tier`. */
  locks(tier: Tier): boolean {
    return this.wantsLock && !this.holdsUpOthers && tier === this.tiers.locking;
  }

  /** Has it load without the lock. */
  skipLock(): void {
    this.wantsLock = false;
  }

  /** Whether `load` cannot end before this call has. */
  blocks(load: IWaiter | undefined): boolean {
    const own = this.scope?.load;
    if (!load || !own) return false;
    return getOrCreate((this.blockedLoads ??= new Map()), load, () => waitsFor(load, own));
  }
}
