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

/** The right to store one load's result. Any invalidation of its key, by any process, voids it. */
export interface ILease {
  /** The key that it covers. */
  readonly key: string;
}

/** What a load asks for along with its leases. */
export interface ILeaseRequest {
  /** Grant the lease only if no other process is loading the key under a lock. */
  lock: boolean;
  /** Record tag invalidations from now on: the result may carry tags. */
  watchTags: boolean;
}

/** The write of a load's result. */
export interface IFencedWrite extends ICoordinatedWrite {
  /** Taken before the load began. */
  lease: ILease;
  /** Refuse the write if any of these tag keys was deleted since the lease was taken. */
  tagKeys?: string[];
}

/** Hears of other processes' invalidations. */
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
  onHeard(heardAt: number, grace: number): void;
}

/**
 * What a shared storage offers so that invalidation wins across processes. A strategy uses it in
 * place of the storage's own methods. Results are in the order of the arguments.
 */
export interface ICoordinator {
  /** The values under `keys`. */
  read(keys: string[]): Promise<unknown[]>;
  /** Sets or deletes keys, voids their leases and locks, and tells other processes. */
  write(writes: ICoordinatedWrite[]): Promise<void>;
  /**
   * Voids the leases under `prefix`, deletes its keys and tells other processes; `''` clears.
   * `onProgress` is called after each answer from the server, as a long scan is not a timeout.
   */
  deleteByPrefix(prefix: string, onProgress?: () => void): Promise<void>;
  /** Voids the leases under `prefix` and deletes nothing. */
  revoke(prefix: string, onProgress?: () => void): Promise<void>;
  /** Takes a lease on each key. `undefined` stands for a key that another process has locked. */
  lease(keys: string[], request: ILeaseRequest): Promise<(ILease | undefined)[]>;
  /**
   * Stores each value whose lease still holds, and ends every lease. `false` stands for a voided
   * one. A value that cannot be encoded is reported through `onProblem` and fails no other.
   */
  commit(writes: IFencedWrite[]): Promise<boolean[]>;
  /** Ends leases without storing, which frees everyone who waits for their locks. Never throws. */
  release(leases: ILease[]): void;
  /** The version under each tag key, if it has one. */
  readTags(tagKeys: string[]): Promise<(string | undefined)[]>;
  /** Each tag key's version, made if missing and kept for at least `lifetime` ms, atomically. */
  claimTags(tagKeys: string[], lifetime: number): Promise<string[]>;
  /** Starts following. It touches no client until the storage is first used. */
  follow(follower: IFollower): Unsubscribe;
  /** Why there is no connection, if the client has found that out. It asks no server. */
  outage(): string | undefined;
  /** Whether the user asked, through `onError`, that bare writes do not wait for the server. */
  readonly defersBareWrites: boolean;
}
