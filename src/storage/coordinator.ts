import type { Unsubscribe } from '../support/listeners.js';

/** A write to a coordinated storage. */
export interface ICoordinatedWrite {
  /** The key, without the storage's `keyPrefix`. */
  key: string;
  /** The value; `undefined` deletes the key. */
  content: unknown;
  /** Positive milliseconds, `Infinity` for forever, or `undefined` for the storage's default. */
  lifetime?: number;
  /** The deleted key holds a tag's version, so loads that watch tags must hear of it first. */
  isTag?: boolean;
}

/** The right to store one load's result. Any invalidation of its key, by any process, ends it. */
export interface ILease {
  /** The key that it covers. */
  readonly key: string;
  /**
   * `catchUp` was asked for and did not succeed, so this process's local copies may be older than
   * an invalidation that came before the lease.
   */
  readonly isBehind?: boolean;
}

/** What a load asks for along with its leases. */
export interface ILeaseRequest {
  /** Grant the lease only if no other process is loading the key under a lock. */
  lock: boolean;
  /** Record tag invalidations from now on: the result may carry tags. */
  watchTags: boolean;
  /** Answer only once the followers have heard all that was published before the lease. */
  catchUp?: boolean;
  /** It is for a write with `isReload`. */
  isReload?: boolean;
}

/** The write of a load's result. */
export interface IFencedWrite extends ICoordinatedWrite {
  /** Taken before the load began. */
  lease: ILease;
  /** Refuse the write if any of these tag keys was deleted since the lease was taken. */
  tagKeys?: string[];
  /**
   * For `replace`: making the value changed nothing at the source, as with `force`. So an overtaken
   * write may leave the key as it is, and a successful one may spare the leases of later reloads.
   */
  isReload?: boolean;
}

/** More about a prefix delete. */
export interface ISweepOptions {
  /**
   * Every entry that this release wrote under the prefix has just been invalidated by a tag. The
   * scan may be left out if no entry of an earlier release can be there.
   */
  isCoveredByTag?: boolean;
}

/** Writes that the server refuses once their key has been invalidated. Results are in order. */
export interface IFencing {
  /** The values under `keys`. */
  read(keys: string[]): Promise<unknown[]>;
  /** Sets or deletes keys, ends their leases and locks, and tells other processes. */
  write(writes: ICoordinatedWrite[]): Promise<void>;
  /**
   * Ends the leases under `prefix`, deletes its keys and tells other processes; `''` clears.
   * `onProgress` is called after each answer from the server, as a long scan is not a timeout.
   */
  deleteByPrefix(prefix: string, onProgress?: () => void, options?: ISweepOptions): Promise<void>;
  /** The same for several prefixes, in one pass over the keys. */
  deleteByPrefixes?(prefixes: string[], onProgress?: () => void): Promise<void>;
  /** Ends the leases under `prefix` and deletes nothing. */
  revoke(prefix: string, onProgress?: () => void): Promise<void>;
  /** Takes a lease on each key. `undefined` stands for a key that another process has locked. */
  lease(keys: string[], request: ILeaseRequest): Promise<(ILease | undefined)[]>;
  /**
   * `read`, and in the same round trip `lease` for each key that has no value. It may leave
   * `leases` out, or any one of them, and the strategy then asks for those by themselves.
   */
  readAndLease?(
    keys: string[],
    request: ILeaseRequest,
  ): Promise<{ values: unknown[]; leases?: (ILease | undefined)[] }>;
  /**
   * Stores each value whose lease still holds, and ends every lease. `false` stands for one that
   * did not hold. A value that cannot be encoded is reported through `onProblem` and fails no other.
   */
  commit(writes: IFencedWrite[]): Promise<boolean[]>;
  /**
   * `write`, but in the same atomic step a value whose lease no longer holds becomes a delete.
   * Tells for each whether it was stored.
   */
  replace?(writes: IFencedWrite[]): Promise<boolean[]>;
  /**
   * Ends leases without storing, which frees everyone who waits for their locks. It may tell for
   * each whether it still held. Never throws or rejects.
   */
  release(leases: ILease[]): void | Promise<boolean[] | undefined>;
  /** Why there is no connection or no subscription, if that has been found out. It asks no server. */
  outage?(): string | undefined;
  /** A number that stays the same for as long as the reads that are asked for now have not been sent. */
  turn?(): number;
  /** Whether a request is overdue at one server of several, while another answers. */
  isPartlyDown?(): boolean;
  /** Whether the user asked, through `onError`, that bare writes do not wait for the server. */
  readonly defersBareWrites?: boolean;
}

/** One load per key across processes. The locks end with their leases, so it needs fencing. */
export type ILocks = Pick<IFencing, 'lease'>;

/** What a follower is to do with its local copies when the subscription has been silent too long. */
export interface ICutOffRules {
  /** Serve no local copy and join no running load until it is heard again: other processes count on that. */
  isStrict?: boolean;
  /** Keep the copies as old values for `staleIfError`. */
  keepsStale?: boolean;
}

/** Hears of other processes' invalidations. Each method has taken effect when it returns. */
export interface IFollower {
  /** These keys were set or deleted. */
  onKeys(keys: string[]): void;
  /** Every key that starts with `prefix` was deleted; `''` is a clear. */
  onPrefix(prefix: string): void;
  /** The subscription is back, and messages may have been lost. */
  onGap(): void;
  /**
   * Nothing published before `heardAt` (by this process's `Date.now()`) was missed, so local
   * copies may be served for `grace` milliseconds from then. Called when the storage is first
   * used, at once for a follower that joins later, and with each heartbeat.
   */
  onHeard(heardAt: number, grace: number, rules?: ICutOffRules): void;
  /** `false` while it holds no local copy and no load, and so needs no heartbeat. */
  holdsCopies?(): boolean;
  /** Whether any tier in front of the storage is local, whatever it holds. */
  hasLocalTiers?(): boolean;
}

/** Invalidations that reach the local tiers of other processes. */
export interface IBroadcast {
  /** Starts following. It touches no client until the storage is first used. */
  follow(follower: IFollower): Unsubscribe;
  /**
   * Resolves when the followers have heard all that was published before now, or with `false`
   * after a short wait. `undefined`: there is no subscription to wait for.
   */
  catchUp?(): Promise<boolean> | undefined;
  /**
   * Called when an invalidation has been written. Resolves once the other processes have heard of
   * it or can no longer be trusting their copies. `undefined`: nobody is waited for.
   */
  whenPeersHeard?(): Promise<void> | undefined;
}

/** Tag versions that the server makes atomically. */
export interface ITagVersions {
  /** The version under each key, if it has one: a tag's, or a key's own. */
  readTags(tagKeys: string[]): Promise<(string | undefined)[]>;
  /** Each tag key's version, made if missing and kept for at least `lifetime` ms, atomically. */
  claimTags(tagKeys: string[], lifetime: number): Promise<string[]>;
  /** Whatever invalidates a key also drops that key's own version (see `keyVersionOf`). */
  readonly dropsKeyVersions?: boolean;
}

/** What a shared storage offers so that invalidation wins across processes. Each is optional. */
export interface ICoordination {
  /** A strategy uses it in place of the storage's own methods. */
  readonly fencing?: IFencing;
  /** Takes the leases of loads under `lock`. */
  readonly locks?: ILocks;
  /** Keeps the tiers in front of this one up to date. */
  readonly broadcast?: IBroadcast;
  /** Without it, versions are kept as ordinary entries. */
  readonly tagVersions?: ITagVersions;
}

/** All four capabilities in one object. */
export interface ICoordinator extends IFencing, IBroadcast, ITagVersions {
  outage(): string | undefined;
  readonly defersBareWrites: boolean;
}
