/** Buckets per doubling: a percentile is off by at most 2.2%. */
const STEPS = 16;
const SMALLEST_MS = 1 / 1024;
/** From a microsecond to over an hour. */
const BUCKETS = 32 * STEPS;

/** Counts durations in fixed memory. */
export class Histogram {
  private readonly counts = new Float64Array(BUCKETS);
  private total = 0;

  /** Records one duration. */
  add(ms: number): void {
    const bucket = Math.floor(Math.log2(ms / SMALLEST_MS) * STEPS);
    this.counts[Math.max(0, Math.min(BUCKETS - 1, bucket))]++;
    this.total++;
  }

  /** Adds all that `other` has recorded. */
  merge(other: Histogram): void {
    other.counts.forEach((count, bucket) => (this.counts[bucket] += count));
    this.total += other.total;
  }

  /** The duration that `share` of all were at or below; 0 if there were none. */
  percentile(share: number): number {
    if (this.total === 0) return 0;
    let remaining = Math.ceil(this.total * share);
    const bucket = this.counts.findIndex((count) => (remaining -= count) <= 0);
    return SMALLEST_MS * 2 ** ((bucket + 0.5) / STEPS);
  }
}
