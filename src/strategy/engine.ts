import { attempt, ignore } from '../support/maybe-async.js';
import { randomId } from '../support/random-id.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import type { IFeed } from './features/feature.js';
import { FlightTable } from './flight/flight-table.js';
import { apply } from './invalidation/invalidation.js';
import { Follower } from './invalidation/follower.js';
import { LagQueue } from './invalidation/replica-lag.js';
import { Limiters } from './load/limiter.js';
import { ScopeHold } from './load/scope.js';
import { defaultsChanges } from './load/site.js';
import { TierStack } from './tier/stack.js';
import type { ITierSpec, Tier } from './tier/tier.js';

/** Wires together the parts of one cache. A strategy and its namespaces share one. */
export class Engine {
  readonly id = randomId();
  readonly tiers: TierStack;
  readonly lag: LagQueue | undefined;
  readonly limiters: Limiters;
  readonly flights: FlightTable;
  readonly follower: Follower;
  /** The first tier, if it has promised to answer at once. */
  readonly front: Tier | undefined;
  /** Taken by what needs every load to be followed from its start: `concurrency`, and subclasses. */
  readonly scopeHold: ScopeHold;
  private readonly ownFeeds: IFeed[] = [];
  private closing: Promise<void> | undefined;

  /** What it is not given, it takes from the `nested` caches that are its tiers. */
  constructor(
    specs: ITierSpec[],
    readonly telemetry: Telemetry,
    private readonly nested: Engine[],
    replicaLag?: number,
    waitUntil = nested.find(({ tiers }) => tiers.waitUntil)?.tiers.waitUntil,
  ) {
    this.limiters = nested[0]?.limiters ?? new Limiters();
    this.scopeHold = nested[0]?.scopeHold ?? new ScopeHold();
    this.tiers = new TierStack(specs, telemetry, waitUntil);
    // The queue itself, since the nested strategy's `close()` is the one that is called.
    const [longest] = nested.flatMap(({ lag }) => lag ?? []).sort((a, b) => b.ms - a.ms);
    if (replicaLag === undefined) this.lag = longest;
    else if (replicaLag > 0) this.lag = new LagQueue(replicaLag, this.tiers);
    this.flights = new FlightTable((keys) => apply(this.follower, { kind: 'keys', keys }));
    this.follower = new Follower(this.tiers, this.flights);
    this.front = this.tiers.all[0]?.canPeek ? this.tiers.all[0] : undefined;
  }

  /** The sources that its entries follow. */
  get feeds(): IFeed[] {
    return [...new Set([...this.nested.flatMap(({ feeds }) => feeds), ...this.ownFeeds])];
  }

  /** Has its entries follow `feed` until it is closed. */
  addFeed(feed: IFeed): void {
    this.ownFeeds.push(feed);
    defaultsChanges.count++;
  }

  /** Finishes the writes under way, ends all background work and closes the storages. */
  close(): Promise<void> {
    this.tiers.isClosed = true;
    for (const feed of this.ownFeeds) feed.close();
    return (this.closing ??= (async () => {
      await this.lag?.drain();
      await this.tiers.whenWritten();
      await Promise.all(this.tiers.all.map((tier) => this.closeTier(tier)));
      this.scopeHold.drop();
    })());
  }

  /** No step takes longer than its deadline, and none fails. */
  private async closeTier(tier: Tier): Promise<void> {
    const { guard, deadline, storage } = tier;
    // The last chance for an invalidation that is still owed.
    await attempt(
      () => deadline.whileProgressing((onProgress) => guard.recovery.lastTry(onProgress)),
      ignore,
    );
    const isStillUsed = guard.members.isUsedBeside(this.telemetry);
    if (!isStillUsed) {
      guard.inbox.close();
      guard.recovery.stop();
      guard.writer.expiry.cancelAll('');
    }
    if (!isStillUsed && guard.debts.size > 0) {
      const kept = this.ownFeeds.length > 0 ? ', except those that a feed has logged' : '';
      const lost = `${guard.debts.size} invalidations could not be replayed, and are lost${kept}`;
      this.telemetry.report(tier.failure('close', new Error(lost)), true);
    }
    if (tier.isReadOnly) return;
    await attempt(
      () => deadline.whileProgressing(() => storage.close?.()),
      (error) => tier.report('close', error),
    );
    if (isStillUsed) guard.inbox.open();
  }
}
