// What the soak runs, and what the guarantees allow it to see.

export const WORKERS = ['ioredis 6', 'iovalkey', 'node-redis 6', 'node-redis 4'];
export const KEYS = 32;
export const LONGEST_LOAD_MS = 30;
export const STORAGE_TIMEOUT_MS = 250;
export const BROADCAST_TIMEOUT_MS = 1000;
/** A process that hears nothing keeps a copy for the broadcast timeout after its call stored it. */
export const ALLOWED_LAG_MS = BROADCAST_TIMEOUT_MS + LONGEST_LOAD_MS + STORAGE_TIMEOUT_MS;

export interface IWorkerPlan {
  index: number;
  cachePort: number;
  databasePort: number;
  seconds: number;
  /** `false` hides the storage's fence and broadcast, to show that the soak would notice. */
  isFenced: boolean;
}

export const emptyTally = () => ({
  reads: 0,
  readsOfRedis: 0,
  loads: 0,
  invalidations: 0,
  rejectedInvalidations: 0,
  /** Allowed: another process's local copy, before the news reached it. */
  staleWithinBound: 0,
  longestLagMs: 0,
  staleBeyondBound: 0,
  staleInWriter: 0,
  staleInRedis: 0,
});

export type Tally = ReturnType<typeof emptyTally>;

/** The stale reads that the guarantees rule out. */
export const violationsOf = (tally: Tally) =>
  tally.staleBeyondBound + tally.staleInWriter + tally.staleInRedis;
