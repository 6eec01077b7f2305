// The database as the cache sees it: a source of changes that is trusted while its log is applied.
import { createHash } from 'node:crypto';
import type { Dependencies } from '../strategy/features/dependencies.js';
import type { IFeed } from '../strategy/features/feature.js';
import { defaultsChanges } from '../strategy/load/site.js';
import type { Door } from '../strategy/view.js';
import { steadyTime } from '../support/clock.js';
import { CacheTimeoutError, messageOf } from '../support/errors.js';
import { ignore } from '../support/maybe-async.js';
import { atMost, backgroundTimer, detached, type Cancel } from '../support/timers.js';
import type { IFeedStats } from '../telemetry/stats.js';
import { Applier } from './log/applier.js';
import { Log } from './log/log.js';
import { codeOf, type IPool } from './pg.js';
import { DATABASE_TAG } from './tags.js';
import { noteLoad, openLoads } from './watch/batchers.js';

/** Polls wait this many times as long between checks of the catalog as one took. */
const SCHEMA_CHECK_RATIO = 30;
/** A start may have a backlog to read, and a first connection to make. */
const LEAST_TIMEOUT_MS = 5000;

/** Polls the log, notices migrations, and says how far the cache can be trusted. */
export class PostgresFeed implements IFeed {
  readonly name = 'postgres';
  readonly tag = DATABASE_TAG;
  version = '';
  trustedUntil = 0;
  problem: string | undefined;
  /** The app's functions that may write. */
  writers = new Set<string>();
  isClosed = false;
  private readonly log: Log;
  private readonly applier: Applier;
  private checked = { snapshot: '', nextAt: 0 };
  /** Commits before this steady time are known to have been missed. */
  private missedAt = 0;
  private cancelPoll: Cancel | undefined;

  constructor(
    private readonly door: Door,
    pool: IPool,
    private readonly timing: { interval: number; maxLag: number },
    private readonly onClose: () => void,
  ) {
    this.log = new Log(pool, Math.max(timing.maxLag, LEAST_TIMEOUT_MS));
    this.applier = new Applier(door, this.log);
  }

  /** Names the server and database that are followed. See `EPOCH`. */
  get epoch(): string | undefined {
    return this.applier.applied?.position.epoch;
  }

  /** Catches up, and polls from then on. A storage that is down does not fail it. */
  async start(): Promise<void> {
    await this.sync().catch((error: unknown) => {
      if (this.version === '') throw error;
      this.report('the change log could not be applied to every tier', error);
    });
    this.pollLater();
  }

  /** Applies every commit before now, migrations included. */
  async sync(): Promise<void> {
    // The log's own connection and timers would let the process end under the caller.
    await atMost(Infinity, this.catchUp(true));
  }

  /** `sync` for a write that has committed, and so must neither fail nor hang. */
  async afterWrite(mayBeMigration: boolean): Promise<void> {
    const startedAt = steadyTime();
    const limit = Math.max(this.timing.maxLag, LEAST_TIMEOUT_MS);
    try {
      if (await atMost(limit, this.catchUp(mayBeMigration))) return;
      throw new CacheTimeoutError(`it took more than ${limit} ms`);
    } catch (error) {
      this.distrust(startedAt);
      this.report('a write has committed, but its invalidation failed', error);
    }
  }

  /** Once it is closed, queries are not seen, and other processes must not get their results. */
  onLoad(record: Dependencies): void {
    if (this.isClosed) record.isIsolated = true;
    else noteLoad(record);
  }

  stats(): IFeedStats {
    const { applied, invalidations } = this.applier;
    const lagMs = steadyTime() - applied!.readAt;
    return { name: this.name, lagMs, invalidations: Object.fromEntries(invalidations) };
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.trustedUntil = 0;
    this.problem = 'the cache was closed';
    for (const load of openLoads()) if (load.follows(this)) this.onLoad(load);
    this.cancelPoll?.();
    this.log.close();
    this.onClose();
  }

  private catchUp(checksSchema: boolean): Promise<true> {
    return detached(() => this.settle(this.applier.catchUp(), checksSchema).then(() => true));
  }

  private pollLater(delay = this.timing.interval): void {
    if (this.isClosed) return;
    this.cancelPoll = backgroundTimer(delay, async () => {
      const { interval } = this.timing;
      const startedAt = steadyTime();
      await this.poll().catch((error: unknown) => {
        // The log is gone or forbidden, so waiting for `maxLag` would only serve old values.
        if (/^(42|3F)/.test(codeOf(error))) this.distrust(steadyTime());
        this.report('the change log could not be applied', error);
      });
      this.pollLater(Math.max(interval / 4, startedAt + interval - steadyTime()));
    });
  }

  private async poll(): Promise<void> {
    const patience = Math.min(this.timing.interval, this.timing.maxLag / 2) * 0.8;
    await this.settle(this.applier.poll(patience), steadyTime() >= this.checked.nextAt);
    const { needsPruning, position } = this.applier.applied!;
    if (!needsPruning) return;
    await this.log
      .prune(position)
      .catch((it: unknown) => this.report('the change log could not be pruned', it));
  }

  /** Trusts the cache as far as `applying` has come, which it may have even if it fails. */
  private async settle(applying: Promise<void>, checksSchema: boolean): Promise<void> {
    await applying.catch(ignore);
    const { applied } = this.applier;
    try {
      if (applied && checksSchema) await this.checkSchema(applied.position.snapshot);
      if (applied && applied.readAt > this.missedAt && !this.isClosed)
        this.trustedUntil = Math.max(this.trustedUntil, applied.readAt + this.timing.maxLag);
      await applying;
      if (!this.isClosed) this.problem = undefined;
    } catch (error) {
      if (!this.isClosed) this.problem = messageOf(error);
      throw error;
    }
  }

  /**
   * After a migration, entries that were loaded with the old plans are misses. An invalidation alone
   * would not do: a process that has yet to notice goes on storing them.
   */
  private async checkSchema(snapshot: string): Promise<void> {
    const state = `${this.epoch} ${snapshot}`;
    if (state === this.checked.snapshot) return;
    const startedAt = steadyTime();
    const schema = await this.log.schema();
    const pause = Math.min((steadyTime() - startedAt) * SCHEMA_CHECK_RATIO, this.timing.maxLag / 5);
    this.checked = { snapshot: state, nextAt: startedAt + pause };
    this.writers = new Set(schema.writers);
    const hash = createHash('sha256').update(`${this.applier.applied!.id} ${schema.version}`);
    const [before, version] = [this.version, hash.digest('base64url').slice(0, 11)];
    if (version === before) return;
    this.version = version;
    defaultsChanges.count++;
    // For entries of other caches that are made of this one's.
    if (before !== '') await this.applier.invalidateAll();
  }

  /** Stops trusting the cache until the log has been applied up to the steady time `missedAt`. */
  private distrust(missedAt: number): void {
    if (this.applier.applied!.readAt > missedAt) return;
    this.missedAt = Math.max(this.missedAt, missedAt);
    this.trustedUntil = 0;
  }

  private report(what: string, error: unknown): void {
    if (!this.isClosed) this.door.engine.telemetry.reportFailure('follow', what, error);
  }
}
