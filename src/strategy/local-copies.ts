import { attempt } from '../support/maybe-async.js';
import type { Engine } from './engine.js';
import { intoSpace, outOfSpace, type Change } from './key-space.js';
import type { Guard } from './tiers/guard.js';
import type { Tier } from './tiers/tier.js';
import { invalidateKeys, invalidatePrefix } from './tiers/write.js';

interface ISubscription {
  heardAt: number;
  droppedAt: number;
  grace: number;
}

/** Keeps the tiers in front of a storage from outliving what others invalidate in it. */
export class LocalCopies {
  /** After this time a subscription has been silent too long, and the copies must go. */
  trustedUntil = Infinity;
  private readonly subscriptions = new Map<Tier, ISubscription>();

  constructor(private readonly engine: Engine) {}

  /** Tells the other strategies in this process of an invalidation that this one is making. */
  announce(change: Change): void {
    const { engine } = this;
    let reached: Set<Guard> | undefined;
    for (const { guard, space } of engine.writable) {
      guard.members.forEach((other, tier) => {
        if (other === engine) return;
        reached ??= new Set(engine.writable.map((own) => own.guard));
        other.localCopies.follow(tier, intoSpace(space, change), reached, false);
      });
    }
  }

  /** Another process invalidated `change` in `tier`. It has seen to shared storages itself. */
  onRemoteChange(tier: Tier, change: Change): void {
    this.follow(tier, change, new Set([tier.guard]), true);
  }

  /** The subscription of `tier` was alive at `heardAt`. */
  onHeard(tier: Tier, heardAt: number, grace: number): void {
    const droppedAt = this.subscriptions.get(tier)?.droppedAt ?? 0;
    this.subscriptions.set(tier, { heardAt, droppedAt, grace });
    this.updateTrust();
  }

  /** Whether the subscription of `tier` has been silent for longer than its grace. */
  isUnheard(tier: Tier): boolean {
    const subscription = this.subscriptions.get(tier);
    return subscription !== undefined && Date.now() >= subscription.heardAt + subscription.grace;
  }

  /**
   * Drops the copies that may have missed a message. It is checked on reading, not by a timer, so
   * the bound holds in a process too busy to run timers.
   */
  dropIfUnheard(): void {
    if (this.trustedUntil === Infinity) return;
    const now = Date.now();
    if (now < this.trustedUntil) return;
    for (const [tier, subscription] of this.subscriptions) {
      if (now < endOfTrust(subscription)) continue;
      subscription.droppedAt = now;
      for (const front of this.before(tier, true)) erase(front, { prefix: '' });
    }
    this.updateTrust();
  }

  /** `change` was made to the storage of `tier`, and has already `reached` some storages. */
  private follow(tier: Tier, stored: Change, reached: Set<Guard>, isRemote: boolean): void {
    const change = outOfSpace(tier.space, stored);
    if (!change) return;
    this.engine.forget(change);
    for (const front of this.before(tier, isRemote)) {
      if (reached.has(front.guard)) continue;
      reached.add(front.guard);
      erase(front, change);
      front.guard.members.forEach((other, its) => {
        if (other === this.engine) return;
        other.localCopies.follow(its, intoSpace(front.space, change), reached, isRemote);
      });
    }
  }

  private before(tier: Tier, onlyLocal: boolean): Tier[] {
    return this.engine.writable.filter(
      ({ index, guard }) => index < tier.index && !(onlyLocal && guard.driver.storage.isShared),
    );
  }

  private updateTrust(): void {
    const followed = [...this.subscriptions].filter(([tier]) => this.before(tier, true).length > 0);
    this.trustedUntil = Math.min(...followed.map(([, subscription]) => endOfTrust(subscription)));
  }
}

function endOfTrust({ heardAt, droppedAt, grace }: ISubscription): number {
  return Math.max(heardAt, droppedAt) + grace;
}

/** A copy costs little to lose, so a tier that cannot delete by prefix is cleared. */
function erase(tier: Tier, { keys, prefix }: Change): void {
  const puts = keys?.map((key) => ({ key, entry: undefined }));
  void attempt(
    () =>
      puts
        ? invalidateKeys(tier, puts)
        : invalidatePrefix(tier, tier.canDelete(prefix!) ? prefix! : ''),
    (error) => tier.report('delete', error),
  );
}
