import type { IFollower } from '../../storage/coordinator.js';
import type { Telemetry } from '../../telemetry/telemetry.js';
import { CacheError, messageOf } from '../../support/errors.js';
import type { Unsubscribe } from '../../support/listeners.js';
import { ThrottledLog } from '../../support/throttled-log.js';
import type { Engine } from '../engine.js';
import type { Guard } from './guard.js';
import type { Tier } from './tier.js';

/** The strategies that use one storage, held weakly, and the news that the storage has for them. */
export class Members implements IFollower {
  private refs: WeakRef<Engine>[] = [];
  private pruneAt = 8;
  private subscriptions: (Unsubscribe | undefined)[] | undefined;
  private heard: [heardAt: number, grace: number] | undefined;

  constructor(private readonly guard: Guard) {}

  /** Adds a strategy. */
  join(member: Engine): void {
    if (this.refs.push(new WeakRef(member)) >= this.pruneAt) {
      this.refs = this.refs.filter((ref) => ref.deref());
      this.pruneAt = this.refs.length * 2 + 8;
    }
    if (this.heard) this.onHeard(...this.heard);
    if (this.subscriptions) return;
    this.listenAgain();
    this.guard.recovery.resume();
  }

  /** Listens to the storage afresh, as closing it may have dropped its listeners. */
  listenAgain(): void {
    const { storage, coordinator } = this.guard.driver;
    this.subscriptions?.forEach((unsubscribe) => unsubscribe?.());
    this.subscriptions = [
      storage.onProblem?.((error) => this.report(error)),
      coordinator?.follow(this),
    ];
  }

  /** Ends the background work for the storage, until another strategy joins. */
  retire(): void {
    this.subscriptions?.forEach((unsubscribe) => unsubscribe?.());
    this.subscriptions = undefined;
    this.guard.recovery.stop();
    this.guard.expiry.cancelAll('');
  }

  /** Calls `visit` for each use of the storage. */
  forEach(visit: (member: Engine, tier: Tier) => void): void {
    for (const ref of this.refs) {
      const member = ref.deref();
      if (!member) continue;
      for (const tier of member.tiers) if (tier.guard === this.guard) visit(member, tier);
    }
  }

  /** Tells every strategy that the breaker opened or closed. */
  announceBreaker(isOpen: boolean, reason: string | undefined): void {
    for (const [telemetry, tier] of this.audience()) {
      telemetry.events.breaker.emit({ tier, state: isOpen ? 'open' : 'closed', reason });
    }
  }

  onKeys(keys: string[]): void {
    this.guard.noteTags({ keys });
    this.forEach((member, tier) => member.localCopies.onRemoteChange(tier, { keys }));
  }

  onPrefix(prefix: string): void {
    this.forEach((member, tier) => member.localCopies.onRemoteChange(tier, { prefix }));
  }

  onGap(): void {
    this.onPrefix('');
  }

  onHeard(heardAt: number, grace: number): void {
    this.heard = [heardAt, grace];
    this.forEach((member, tier) => member.localCopies.onHeard(tier, heardAt, grace));
  }

  /** Passes a problem to those who listen for errors, or else to one log. */
  private report(cause: Error): void {
    const audience = [...this.audience()];
    const listening = audience.filter(([telemetry]) => telemetry.events.error.active);
    for (const [telemetry, tier] of listening.length > 0 ? listening : audience.slice(-1)) {
      const message = `tiercache: tier "${tier}": ${messageOf(cause)}`;
      telemetry.report(new CacheError(message, { operation: 'storage', tier, cause }));
    }
    if (audience.length === 0) orphanLog.warn(messageOf(cause));
  }

  private audience(): Map<Telemetry, string> {
    const audience = new Map<Telemetry, string>();
    this.forEach(({ telemetry }, tier) => audience.set(telemetry, tier.name));
    return audience;
  }
}

const orphanLog = new ThrottledLog();
