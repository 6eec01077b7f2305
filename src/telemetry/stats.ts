import { getOrCreate } from '../support/collections.js';
import { Histogram } from './histogram.js';
import { noneNotStored, type INotStored, type Meter, type Meters } from './meters.js';

/** What happened to calls. A batch counts once for each distinct key. */
export interface ICallStats {
  /** Calls answered from a tier, stale ones included. */
  hits: number;
  /** Calls that found nothing, or waited for a load. */
  misses: number;
  /** Calls answered with an expired value. */
  staleHits: number;
  /** `hits / (hits + misses)`; 0 before the first call. */
  hitRate: number;
  /** Times that a loader or method was started, in the background too. */
  loads: number;
  /** Loads that threw or timed out. */
  loadErrors: number;
  /** Values that were loaded and not stored, by the reason. */
  notStored: INotStored;
  /** Calls that shared another's read or load. Each is also a hit or a miss. */
  deduplicated: number;
  /** Hits that `verify` found to differ from what their loaders give. */
  mismatches: number;
  /** Loads under way now. */
  loadsRunning: number;
  /** Loads waiting now for `concurrency` or `rateLimit`. */
  loadsQueued: number;
  /** Percentiles of load time in milliseconds, to within 2.2%. */
  loadTime: { p50: number; p95: number; p99: number };
  /** An estimate: each method's hits times its mean load time per value. */
  timeSavedMs: number;
}

/** What one tier was asked. */
export interface ITierStats {
  /** The storage's `name`. */
  name: string;
  /** Keys that it had a fresh entry for. */
  hits: number;
  /** Keys that it had none for. */
  misses: number;
  /** Requests that failed. */
  errors: number;
}

/** How a source of changes, such as a database, is being followed. */
export interface IFeedStats {
  /** Such as `'postgres'`. */
  name: string;
  /** Every change that is older than this many milliseconds has been applied. */
  lagMs: number;
  /** How often this process has applied changes of each table since it began; `*` is everything. */
  invalidations: Record<string, number>;
}

/** A strategy's statistics since it was made or `resetStats()` was called. */
export interface ICacheStats extends ICallStats {
  /** By tier, fastest first. */
  tiers: ITierStats[];
  /** By decorated method (`Class:method`) or memoized function. */
  methods: Record<string, ICallStats>;
  /** Present if the cache follows a database. */
  feeds?: IFeedStats[];
}

/** Adds up `meters`. */
export function statsOf(meters: Meters, feeds: { stats(): IFeedStats }[]): ICacheStats {
  const all = [...meters.methods.values()];
  const byMethod = new Map<string, Meter[]>();
  for (const meter of all) {
    if (meter.method !== undefined) getOrCreate(byMethod, meter.method, () => []).push(meter);
  }
  return {
    ...callStatsOf(all),
    tiers: [...meters.tiers.values()].map((tier) => ({
      ...tier,
      hits: all.reduce((hits, it) => hits + (it.front === tier ? it.instantHits : 0), tier.hits),
    })),
    methods: Object.fromEntries([...byMethod].map(([name, own]) => [name, callStatsOf(own)])),
    ...(feeds.length > 0 && { feeds: feeds.map((it) => it.stats()) }),
  };
}

function callStatsOf(meters: Meter[]): ICallStats {
  const sum = (count: (meter: Meter) => number): number =>
    meters.reduce((total, meter) => total + count(meter), 0);
  const hitsOf = (meter: Meter): number => meter.instantHits + meter.hits;
  const hits = sum(hitsOf);
  const misses = sum((meter) => meter.misses);
  const times = new Histogram();
  for (const { loadTimes } of meters) if (loadTimes) times.merge(loadTimes);
  const notStored = noneNotStored();
  for (const reason of Object.keys(notStored) as (keyof INotStored)[]) {
    notStored[reason] = sum((meter) => meter.notStored[reason]);
  }
  return {
    hits,
    misses,
    staleHits: sum((meter) => meter.staleHits),
    hitRate: hits === 0 ? 0 : hits / (hits + misses),
    loads: sum((meter) => meter.loads),
    loadErrors: sum((meter) => meter.loadErrors),
    notStored,
    deduplicated: sum((meter) => meter.deduplicated),
    mismatches: sum((meter) => meter.mismatches),
    loadsRunning: sum((meter) => meter.loadsRunning),
    loadsQueued: sum((meter) => meter.loadsQueued),
    loadTime: {
      p50: times.percentile(0.5),
      p95: times.percentile(0.95),
      p99: times.percentile(0.99),
    },
    timeSavedMs: sum((meter) => (hitsOf(meter) * meter.loadedMs) / (meter.loadedValues || 1)),
  };
}
