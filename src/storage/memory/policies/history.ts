/** Time is counted in epochs, which wrap around. A wrong age costs at most a poor choice. */
export const EPOCH_MASK = 0x7fff;
/** Set in a record whose entry made room for another, rather than expiring or being deleted. */
export const EVICTED = 0x8000;
/** What `take` returns for a key that is not remembered. */
export const UNKNOWN = -1;

const BUCKET_LENGTH = 4;
const RECORDS_PER_ENTRY = 4;
/** Beyond this many records (4 MiB), a history has only one for each entry. */
const AMPLE_RECORDS = 2 ** 20;

/**
 * Remembers when keys that have left were last used, in four bytes each and without holding the
 * keys: 16 bits of the key's hash, then a 16-bit record. A full bucket forgets its oldest.
 */
export class History {
  private readonly cells: Int32Array;
  private readonly buckets: number;

  constructor(entries: number) {
    const records = Math.min(entries * RECORDS_PER_ENTRY, Math.max(entries, AMPLE_RECORDS));
    this.buckets = Math.ceil(records / BUCKET_LENGTH);
    this.cells = new Int32Array(this.buckets * BUCKET_LENGTH);
  }

  /** Remembers `record` for `key`. */
  put(key: string, record: number): void {
    const { cells } = this;
    const hash = hashOf(key);
    const start = this.bucketOf(hash);
    let index = start;
    while (cells[index] !== 0 && index < start + BUCKET_LENGTH - 1) index++;
    for (; index > start; index--) cells[index] = cells[index - 1];
    cells[start] = (fingerprintOf(hash) << 16) | record;
  }

  /** Returns the record for `key` and forgets it. */
  take(key: string): number {
    const { cells } = this;
    const hash = hashOf(key);
    const start = this.bucketOf(hash);
    const fingerprint = fingerprintOf(hash);
    for (let index = start; index < start + BUCKET_LENGTH; index++) {
      const cell = cells[index];
      if (cell >>> 16 !== fingerprint) continue;
      cells[index] = 0;
      return cell & 0xffff;
    }
    return UNKNOWN;
  }

  private bucketOf(hash: number): number {
    return ((hash >>> 1) % this.buckets) * BUCKET_LENGTH;
  }
}

/** Never 0, which marks an empty cell. */
function fingerprintOf(hash: number): number {
  return Math.imul(hash, 0x9e3779b1) >>> 16 || 1;
}

/** Multiply and shift, two characters a step. It has no seed, so eviction is repeatable. */
function hashOf(key: string): number {
  let index = key.length & 1;
  let hash = mix(index ? key.charCodeAt(0) : -1);
  for (; index < key.length; index += 2) {
    hash = mix(hash ^ key.charCodeAt(index) ^ (key.charCodeAt(index + 1) << 16));
  }
  return mix(hash);
}

function mix(bits: number): number {
  const product = Math.imul(bits, 0x85ebca6b);
  return product ^ (product >>> 15);
}
