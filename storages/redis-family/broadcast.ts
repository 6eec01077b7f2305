import type { IFollower } from '../../src/storage/coordinator.js';
import type { Problems } from '../../src/storage/problems.js';
import type { Unsubscribe } from '../../src/support/listeners.js';
import { Listeners } from '../../src/support/listeners.js';
import { foregroundTimer } from '../../src/support/timers.js';
import { sanitize } from './errors.js';
import { parseMessage } from './messages.js';
import type { Session } from './session.js';
import { Subscription } from './subscription.js';

/** How long the first commands wait for the first subscription. */
const FIRST_WAIT_MS = 250;

/** Tells a storage's followers of other processes' invalidations. */
export class Broadcast {
  private followers = new Listeners<(follower: IFollower) => void>();
  private session: Session | undefined;
  private subscription: Subscription | undefined;
  /** Unset until the storage is used while it has followers. */
  private heardAt: number | undefined;
  /** Holds back the first commands: what was never read cannot have missed an invalidation. */
  private gate: { opened: Promise<void>; open(): void } | undefined;
  private forbiddenOn: Session | undefined;
  private hasReported = false;

  constructor(
    private readonly sender: string,
    private readonly grace: number,
    private readonly problems: Problems,
  ) {}

  /** Adds a follower. The subscription closes when the last one leaves. */
  follow(follower: IFollower): Unsubscribe {
    const leave = this.followers.add((tell) => tell(follower));
    if (this.heardAt !== undefined) follower.onHeard(this.heardAt, this.grace);
    else if (this.session) void this.use(this.session);
    return () => {
      leave();
      if (!this.followers.active) this.close();
    };
  }

  /** Called before commands are sent. They must wait if it returns a promise. */
  use(session: Session): Promise<void> | undefined {
    this.session = session;
    if (!this.followers.active) return undefined;
    if (this.subscription?.session !== session || this.subscription.isStopped) this.start(session);
    return this.gate?.opened;
  }

  /** Drops every follower and the subscription. */
  close(): void {
    this.followers = new Listeners();
    this.subscription?.stop();
    this.subscription = undefined;
    this.heardAt = undefined;
    this.gate?.open();
  }

  private start(session: Session): void {
    const isFirst = this.heardAt === undefined;
    if (isFirst) this.hear(Date.now());
    if (this.forbiddenOn === session || !this.followers.active) return;
    if (isFirst) this.closeGate();
    this.subscription?.stop();
    this.subscription = new Subscription(session, this.grace, {
      onMessage: (text) => this.receive(text),
      onHeard: (heardAt) => this.hear(heardAt),
      onSubscribed: () => {
        this.hasReported = false;
        if (this.gate) this.gate.open();
        else this.followers.emit((follower) => follower.onGap());
      },
      onUnavailable: (error) => {
        this.gate?.open();
        if (error !== undefined) this.reportOnce(error);
      },
      onForbidden: (reason) => {
        this.forbiddenOn = session;
        this.gate?.open();
        session.onForbidden('pub/sub', reason);
      },
    });
    this.subscription.connect();
  }

  private closeGate(): void {
    let resolve: () => void;
    const open = (): void => {
      this.gate = undefined;
      cancel();
      resolve();
    };
    const cancel = foregroundTimer(FIRST_WAIT_MS, open);
    this.gate = { open, opened: new Promise((settle) => (resolve = settle)) };
  }

  private hear(heardAt: number): void {
    this.heardAt = heardAt;
    this.followers.emit((follower) => follower.onHeard(heardAt, this.grace));
  }

  private receive(text: string): void {
    const message = parseMessage(text);
    if (!message || message.from === this.sender) return;
    this.followers.emit((follower) =>
      'keys' in message ? follower.onKeys(message.keys) : follower.onPrefix(message.prefix),
    );
  }

  private reportOnce(error: unknown): void {
    if (this.hasReported) return;
    this.hasReported = true;
    const reason = sanitize(error).message;
    this.problems.report(new Error(`cannot subscribe to invalidations, retrying: ${reason}`));
  }
}
