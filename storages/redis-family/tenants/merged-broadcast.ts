import type { IBroadcast } from '../../../src/storage/coordinator.js';
import { atEndOfTurn } from '../../../src/support/end-of-tick.js';
import type { Unsubscribe } from '../../../src/support/listeners.js';
import { ignore } from '../../../src/support/maybe-async.js';
import { Followers } from '../broadcast/followers.js';
import type { ISettings } from '../options.js';

/** One client's broadcast, while it is followed. */
interface IFollowed {
  leave: Unsubscribe;
  /** What it last gave `onHeard`, and when. Both are `Infinity` until it has. */
  heardAt: number;
  toldAt: number;
}

/**
 * Makes one broadcast of those of several clients. A local copy may have come through any of them,
 * so copies are trusted only as far as the one that was heard longest ago.
 */
export class MergedBroadcast {
  /** The subscriptions close when the last one leaves. */
  readonly followers: Followers;
  private readonly followed = new Map<IBroadcast, IFollowed>();
  private latest: IBroadcast | undefined;
  /** Nothing was sent before the first turn of use ended. */
  private mayHaveCopies = false;

  constructor(settings: ISettings) {
    this.followers = new Followers(settings, () => this.close());
  }

  /** Called before each use of a client. */
  use(source: IBroadcast): void {
    const { followers } = this;
    if (!this.latest) atEndOfTurn(() => (this.mayHaveCopies = true));
    const isChange = this.mayHaveCopies && this.latest !== source;
    this.latest = source;
    if (followers.isEmpty || this.followed.has(source)) return;
    const one: IFollowed = { leave: ignore, heardAt: Infinity, toldAt: Infinity };
    this.followed.set(source, one);
    // It may be a replacement, and nothing is known of what it saw before now.
    if (isChange) followers.tell((it) => it.onGap());
    one.leave = source.follow({
      onKeys: (keys) => followers.tell((it) => it.onKeys(keys)),
      onPrefix: (prefix) => followers.tell((it) => it.onPrefix(prefix)),
      onGap: () => followers.tell((it) => it.onGap()),
      onHeard: (heardAt) => this.followed.get(source) === one && this.hear(one, heardAt),
      holdsCopies: () => followers.holdCopies(),
    });
  }

  /** Stops following a client, and has the copies that may have come through it dropped. */
  forget(source: IBroadcast): void {
    const one = this.followed.get(source);
    if (!one) return;
    this.followed.delete(source);
    this.followers.tell((it) => it.onGap());
    one.leave();
  }

  /** Drops every follower and subscription. */
  close(): void {
    for (const { leave } of this.followed.values()) leave();
    this.followed.clear();
    this.followers.clear();
  }

  private hear(from: IFollowed, heardAt: number): void {
    from.heardAt = heardAt;
    from.toldAt = Date.now();
    const silentSince = from.toldAt - this.followers.settings.grace;
    for (const [source, one] of this.followed) {
      // A client that was replaced may never be heard again, and must not hold the others back.
      if (one.toldAt < silentSince && source !== this.latest) this.forget(source);
      else heardAt = Math.min(heardAt, one.heardAt);
    }
    this.followers.hear(heardAt);
  }
}
