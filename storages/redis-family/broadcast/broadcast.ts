import type { IFollower } from '../../../src/storage/coordinator.js';
import { hasFakeTimers } from '../../../src/support/end-of-tick.js';
import type { Unsubscribe } from '../../../src/support/listeners.js';
import { randomId } from '../../../src/support/random-id.js';
import { toMessage, type News } from '../commands/messages.js';
import type { Queue } from '../commands/queue.js';
import type { Session } from '../connection/session.js';
import type { IPing } from '../fencing/fence.js';
import type { IListener } from './audience.js';
import { Followers, NEVER_HEARD } from './followers.js';
import { Subscription } from './subscription.js';

/** Keeps one storage in the subscription of its client, from its first use until its last follower leaves. */
export class Broadcast implements IListener {
  readonly session: Session;
  readonly followers: Followers;
  /** Unset with `broadcast: false`. */
  readonly sender: string | undefined;
  private joined: Subscription | undefined;
  /** Holds back the first commands: what was never read cannot have missed an invalidation. */
  private gate: Promise<void> | undefined;
  private leaving: Promise<void> | undefined;

  constructor(private readonly queue: Queue) {
    const { settings } = (this.session = queue.session);
    this.sender = settings.broadcast ? randomId() : undefined;
    this.followers = new Followers(settings, () => void this.close());
  }

  /** The subscription that it has joined, unless that is forbidden. */
  get subscription(): Subscription | undefined {
    return this.joined?.state === 'forbidden' ? undefined : this.joined;
  }

  /** Adds a follower. */
  follow(follower: IFollower): Unsubscribe {
    const leave = this.followers.add(follower);
    if (this.followers.heardAt === undefined && this.queue.turn > 0) void this.use();
    return leave;
  }

  /** Called before commands are sent. They must wait if it returns a promise. */
  use(): Promise<void> | undefined {
    const { followers, joined } = this;
    // A writer that waits for peers hears their answers through the subscription.
    if (followers.isEmpty && !followers.settings.waitForPeers) return undefined;
    const isFirst = !followers.isEmpty && followers.heardAt === undefined;
    if (isFirst || !joined || joined.state === 'stopped') this.start(isFirst);
    else joined.resume();
    return this.gate;
  }

  /** A ping behind all that is queued, unless there is nobody to hear it. */
  ping(): IPing | undefined {
    if (this.followers.isEmpty || hasFakeTimers()) return undefined;
    return this.subscription?.pings.behind(this.queue);
  }

  /** Has the peers confirm `news`: see `Peers.ask`. */
  askPeers(news: News[]): Promise<void> | undefined {
    const { subscription, session, followers } = this;
    if (!subscription) return undefined;
    // Where keys are spread, the request goes through another server, and could overtake the messages.
    const repeats = session.isSpread ? news.map((it) => toMessage(session, it)) : [];
    // The storage's own followers learn of a direct write only as a message.
    const isKnownHere = news.every(({ from }) => from === this.sender);
    const skipsSelf = isKnownHere && subscription.audience.longestStrictGrace(followers) === 0;
    return subscription.peers.ask(session, repeats, skipsSelf);
  }

  /** Why local copies cannot be kept up to date, if the server works and the subscription does not. */
  outage(): string | undefined {
    return this.subscription?.trouble;
  }

  /** Drops every follower, and resolves when no peer waits for them any more. */
  close(): Promise<void> | undefined {
    this.followers.clear();
    const { subscription } = this;
    if (subscription) this.joined = undefined;
    return (this.leaving = subscription?.leave(this) ?? this.leaving);
  }

  private start(isFirst: boolean): void {
    const { followers } = this;
    if (isFirst) followers.hear(followers.settings.waitForPeers ? NEVER_HEARD : Date.now());
    // A follower may have left on hearing that.
    if ((isFirst && followers.isEmpty) || this.joined?.state === 'forbidden') return;
    const subscription = Subscription.of(this.session);
    if (subscription !== this.joined) (this.joined = subscription).join(this);
    // Its last subscription ended with the client, so the copies from that time are in doubt.
    if (!isFirst && !followers.isEmpty) subscription.noteGap(followers);
    const gate = subscription.whenReadyFor(followers)?.then(() => {
      if (this.gate === gate) this.gate = undefined;
    });
    this.gate = gate;
  }
}
