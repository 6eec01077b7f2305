import type { ICutOffRules, IFollower } from '../../../src/storage/coordinator.js';
import { emitTo, type Unsubscribe } from '../../../src/support/listeners.js';
import type { ISettings } from '../options.js';

/** Nothing may be trusted: no peer knows of this process. */
export const NEVER_HEARD = 0;

/** The followers of one storage, and how far they may trust their copies. */
export class Followers {
  /** Nothing that was published before this was missed. Unset until the storage is used. */
  heardAt: number | undefined;
  private readonly all = new Set<IFollower>();
  private readonly terms: [grace: number, rules?: ICutOffRules];

  constructor(
    readonly settings: ISettings,
    private readonly onLastLeft: () => void,
  ) {
    const { grace, waitForPeers: isStrict, staleWhenCutOff: keepsStale } = settings;
    const rules = { ...(isStrict && { isStrict }), ...(keepsStale && { keepsStale }) };
    this.terms = isStrict || keepsStale ? [grace, rules] : [grace];
  }

  get isEmpty(): boolean {
    return this.all.size === 0;
  }

  /** Whether peers wait for them. They then hear only the heartbeats that have told the peers so. */
  get isStrict(): boolean {
    return this.settings.waitForPeers && this.heardAt !== undefined;
  }

  /** Adds a follower, and tells it what the others were last told. */
  add(follower: IFollower): Unsubscribe {
    this.all.add(follower);
    if (this.heardAt !== undefined) follower.onHeard(this.heardAt, ...this.terms);
    return () => {
      if (!this.all.delete(follower)) return;
      // Peers stop waiting for a strict follower that has left, so it may trust nothing.
      if (this.isStrict) follower.onHeard(NEVER_HEARD, ...this.terms);
      if (this.isEmpty) this.onLastLeft();
    };
  }

  /** Calls `action` for each. One that throws breaks nothing. */
  tell(action: (follower: IFollower) => void): void {
    emitTo(this.all, action);
  }

  /** Lets them serve their copies for the grace after `heardAt`. */
  hear(heardAt: number): void {
    this.heardAt = heardAt;
    this.tell((follower) => follower.onHeard(heardAt, ...this.terms));
  }

  /** Whether any has something to lose by a missed message. */
  holdCopies(): boolean {
    return [...this.all].some((follower) => follower.holdsCopies?.() ?? true);
  }

  /** Drops them all, as if each had left. */
  clear(): void {
    if (this.isStrict) this.hear(NEVER_HEARD);
    this.all.clear();
    this.heardAt = undefined;
  }
}
