import { steadyTime } from '../../support/clock.js';
import { trim } from '../../support/collections.js';
import { isRefusal } from '../../support/errors.js';
import { attempt, type MaybePromise } from '../../support/maybe-async.js';
import type { FlightTable } from '../flight/flight-table.js';
import { intoSpace, outOfSpace, type Change } from '../model/key-space.js';
import type { IHeard, IMember } from '../tier/members.js';
import type { TierStack } from '../tier/stack.js';
import type { Tier } from '../tier/tier.js';
import { erase } from '../tier/write.js';

const MAX_UNTAGGED = 100_000;

/** Keeps one cache's flights and earlier tiers from outliving what others invalidate. */
export class Follower {
  /** One for each tier. The storages hold them weakly, so they live as long as this does. */
  readonly members: IMember[];
  /** By the key of a method's tag: how to drop the entries that were stored here without it. */
  private readonly untagged = new Map<string, () => MaybePromise<void>>();

  constructor(
    readonly tiers: TierStack,
    private readonly flights: FlightTable,
  ) {
    this.members = tiers.all.map((tier) => this.join(tier));
  }

  /** Revokes the flights that `change` covers, and forgets their failures. */
  forget(change: Change): void {
    this.flights.revoke(change);
    this.tiers.noteChange(change);
  }

  /** Tells the other caches in this process of an invalidation that this one is making. */
  announce(change: Change): void {
    const { writable } = this.tiers;
    if (writable.every(({ guard }) => guard.members.isAlone)) return;
    const reached = new Set<object>(writable.map(({ guard }) => guard));
    for (const tier of writable) this.tellOthers(tier, change, reached, false);
  }

  /**
   * Has `evict` called when another process next invalidates `tagKey`. That process has
   * `@CacheEvict('method')` and this one does not, as during the deployment that adds it, so what
   * this one stores lacks the tag.
   */
  evictWith(tagKey: string, evict: () => MaybePromise<void>): void {
    if (!this.untagged.has(tagKey)) trim(this.untagged.set(tagKey, evict), MAX_UNTAGGED);
  }

  private join(tier: Tier): IMember {
    const { tiers } = this;
    const { members, inbox, recovery } = tier.guard;
    const member: IMember = {
      name: tier.name,
      telemetry: tiers.telemetry,
      isClosed: () => tiers.isClosed,
      forget: (change) => this.forget(change),
      whenWritten: () => tiers.whenWritten(),
      follow: (change, reached, isRemote) => this.follow(tier, change, reached, isRemote),
      onHeard: () => this.onHeard(),
      copiesLastUntil() {
        const ends = before(tiers, tier, true).map(({ guard }) => guard.writer.heldUntil);
        return ends.length > 0 ? Math.max(...ends) : undefined;
      },
      oldestSerial: () => this.flights.oldestSerial(),
    };
    members.add(member);
    if (inbox.heard) this.onHeard();
    if (inbox.isOpen) return member;
    inbox.open();
    recovery.resume();
    return member;
  }

  private follow(tier: Tier, stored: Change, reached: Set<object>, isRemote: boolean): void {
    const change = outOfSpace(tier.space, stored);
    if (!change) return;
    this.forget(change);
    if (isRemote && this.untagged.size > 0) this.evictUntagged(change);
    for (const front of before(this.tiers, tier, isRemote)) {
      if (front.guard === tier.guard || reached.has(front.guard)) continue;
      reached.add(front.guard);
      dropCopies(front, change);
      this.tellOthers(front, change, reached, isRemote);
    }
  }

  private onHeard(): void {
    const endOf = ({ at, grace }: IHeard): number => at + grace;
    const heardOf = ({ guard }: Tier): IHeard => guard.inbox.heard!;
    // Behind several subscriptions, a copy is as good as the one that has been silent longest.
    const all = this.tiers.all
      .filter(heardOf)
      .sort((a, b) => endOf(heardOf(b)) - endOf(heardOf(a)));
    this.tiers.cutOffAt = Infinity;
    for (const followed of all) {
      const latest = heardOf(followed);
      for (const front of before(this.tiers, followed, true))
        front.copies.hear(latest, steadyTime());
      if (latest.isStrict) this.tiers.cutOffAt = endOf(latest);
    }
  }

  private evictUntagged({ keys = [] }: Change): void {
    const report = (error: unknown): void =>
      this.tiers.telemetry.reportFailure(
        'delete',
        "another process's eviction of a method failed here",
        error,
      );
    for (const key of keys) {
      const evict = this.untagged.get(key);
      if (evict && this.untagged.delete(key)) void attempt(evict, report);
    }
  }

  private tellOthers(
    { guard, space }: Tier,
    change: Change,
    reached: Set<object>,
    isRemote: boolean,
  ): void {
    if (guard.members.isAlone) return;
    for (const other of guard.members.all()) {
      if (!this.members.includes(other)) other.follow(intoSpace(space, change), reached, isRemote);
    }
  }
}

function before({ writable }: TierStack, tier: Tier, onlyLocal: boolean): Tier[] {
  return writable.filter(
    ({ index, storage }) => index < tier.index && !(onlyLocal && storage.isShared),
  );
}

/** A copy costs little to lose, so a tier that cannot delete by prefix is cleared. */
function dropCopies(tier: Tier, change: Change): void {
  void attempt(
    () => erase(tier, change.keys || tier.canDelete(change.prefix) ? change : { prefix: '' }),
    (error) => {
      // A subclass may turn out to rename its keys past finding.
      if (isRefusal(error) && change.prefix) dropCopies(tier, { prefix: '' });
      else tier.report('delete', error);
    },
  );
}
