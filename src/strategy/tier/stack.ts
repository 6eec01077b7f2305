import { attempt, ignore, isThenable, type MaybePromise } from '../../support/maybe-async.js';
import { atMost } from '../../support/timers.js';
import type { Telemetry } from '../../telemetry/telemetry.js';
import { tagKeysOf, type Change } from '../model/key-space.js';
import type { ISettings } from '../model/settings.js';
import { invalidations, TagHistory } from '../tags/history.js';
import { Tier, type ITierSpec } from './tier.js';

/** What a value is good only with. An entry has both; a `tags` function could give any tag. */
interface IBasis {
  readonly tags?: ISettings['tags'];
  readonly dependsOn?: Iterable<string>;
}

/** A strategy's tiers, fastest first, and what is known of them together. */
export class TierStack {
  readonly all: Tier[];
  readonly writable: Tier[];
  readonly fenced: Tier[];
  readonly unfenced: Tier[];
  /** The tier on which `lock` takes its locks. */
  readonly locking: Tier | undefined;
  /** A writable tier that holds only values, and so no tags, stale windows or other metadata. */
  readonly withoutMetadata: Tier | undefined;
  /** The tiers that show each tenant its own data. */
  readonly partitioned: Tier[];
  /** From this steady time on, other processes no longer wait for this one under `waitForPeers`. */
  cutOffAt = Infinity;
  /** Above zero while recent loads have run beside local answers, and so needed to catch up. */
  catchUpsExpected = 1;
  isClosed = false;
  private readonly histories: { history: TagHistory; space: string }[];
  /** A cache that stores nothing still must not share a load whose tag was invalidated. */
  private readonly ownHistory: TagHistory | undefined;
  private writesUnderWay = new WritesUnderWay();

  constructor(
    specs: ITierSpec[],
    readonly telemetry: Telemetry,
    readonly waitUntil: ((work: Promise<unknown>) => void) | undefined,
  ) {
    this.all = specs.map((spec, index) => new Tier(spec, index, telemetry));
    this.writable = this.all.filter(({ isReadOnly }) => !isReadOnly);
    this.fenced = this.writable.filter(({ fence }) => fence);
    this.unfenced = this.writable.filter(({ fence }) => !fence);
    this.locking = this.fenced.find(({ guard }) => guard.facade.coordination.locks);
    this.partitioned = this.all.filter(({ storage }) => storage.partition);
    this.withoutMetadata = this.writable.find(({ isBare }) => isBare);
    this.histories = this.all.map(({ guard, space }) => ({ history: guard.history, space }));
    this.ownHistory = this.writable.length === 0 ? new TagHistory(() => Infinity) : undefined;
    if (this.ownHistory) this.histories.push({ history: this.ownHistory, space: '' });
  }

  /** Whether the user has asked a storage not to make callers wait for writes. */
  get defersWrites(): boolean {
    return (
      this.withoutMetadata !== undefined &&
      this.fenced.some(({ isBare, fence }) => isBare && fence!.defersBareWrites)
    );
  }

  /** Throws a `TypeError` if a tier is known to answer with promises, or with `probe` found to. */
  assertSynchronous(probe = false): void {
    for (const tier of this.all) {
      if (probe) tier.guard.facade.findOutIfAsync();
      if (tier.guard.facade.isAsync) throw tier.notSynchronous();
    }
  }

  /** Takes note of an invalidation, which no storage's history shows if there is no tier. */
  noteChange(change: Change): void {
    this.ownHistory?.record(change);
  }

  /** Whether a tag or a dependency of the value under `key` may have been invalidated after `since`. */
  changedSince(key: string, { tags, dependsOn }: IBasis, since: number): boolean {
    if (since === invalidations.count || (!tags && !dependsOn)) return false;
    for (const { history, space } of this.histories) {
      if (dependsOn && history.changedSince(dependsOn, since)) return true;
      if (!tags || history.latestTag <= since) continue;
      if (typeof tags === 'function' || history.changedSince(tagKeysOf(space + key, tags), since))
        return true;
    }
    return false;
  }

  /** Tells the host of `work` that no caller waits for. It never rejects. */
  inBackground(work: Promise<unknown>): void {
    const report = (error: unknown): void =>
      this.telemetry.reportFailure('waitUntil', 'waitUntil failed', error);
    if (this.waitUntil) void attempt(() => this.waitUntil!(work), report);
  }

  /** Gives the host an attempt to bring `tier` back, for as long as its deadline allows. */
  recover({ deadline }: Tier, work: () => MaybePromise<unknown>): void {
    const tried = attempt(work, ignore);
    if (isThenable(tried) && this.waitUntil) this.inBackground(atMost(deadline.ms, tried));
  }

  /** Has `whenWritten` wait for a write, until `end` is called on what this returns. */
  beginWrite(): WritesUnderWay {
    this.writesUnderWay.count++;
    return this.writesUnderWay;
  }

  /** The same for a `write` that never rejects, and that the host is told of. */
  track(write: Promise<unknown>): void {
    const writes = this.beginWrite();
    this.inBackground(write);
    void write.then(() => writes.end());
  }

  /** Resolves when the writes now under way have ended; each has a deadline. */
  whenWritten(): Promise<void> {
    const written = this.writesUnderWay.whenEnded();
    // Later writes are counted apart, or on a busy cache the count might never reach zero.
    this.writesUnderWay = new WritesUnderWay();
    const writes = this.beginWrite();
    return written.then(() => writes.end());
  }
}

/** A count costs a miss less than a promise for each write would. */
class WritesUnderWay {
  count = 0;
  private onEnded: (() => void) | undefined = undefined;

  end(): void {
    if (--this.count === 0) this.onEnded?.();
  }

  whenEnded(): Promise<void> {
    return new Promise((resolve) => (this.count === 0 ? resolve() : (this.onEnded = resolve)));
  }
}
