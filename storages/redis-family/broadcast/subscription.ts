// Followers may serve their copies for a grace after the subscription was last known to work. The
// proof is a heartbeat, which takes the path of a real invalidation: main client, server, subscriber.
import { getOrCreate } from '../../../src/support/collections.js';
import { hasFakeTimers } from '../../../src/support/end-of-tick.js';
import { ignore } from '../../../src/support/maybe-async.js';
import { randomId } from '../../../src/support/random-id.js';
import { repeat } from '../../../src/support/repeat.js';
import { atMost, type Cancel } from '../../../src/support/timers.js';
import { ANONYMOUS, fieldsOf, parseNews, sideChannel } from '../commands/messages.js';
import type { Link } from '../connection/link.js';
import type { Session } from '../connection/session.js';
import { isForbidden, sanitize } from '../errors.js';
import { Peers } from '../peers/peers.js';
import { RunningSweeps } from '../sweeps/running.js';
import { Audience, type IListener } from './audience.js';
import { NEVER_HEARD, type Followers } from './followers.js';
import { Pings } from './pings.js';
import { Subscriber, type ITopic } from './subscriber.js';

/** How long the first commands wait for the first subscription. */
const FIRST_WAIT_MS = 250;
/** How long a new subscription waits for another server to say which sweeps are running. */
const SWEEPS_WAIT_MS = 100;
const BEATS_PER_GRACE = 5;
/** One missed beat proves little: after a stall, timers run before sockets are read. */
const SILENT_BEATS = 2;

const subscriptions = new WeakMap<Link, Map<string, Subscription>>();

/** Follows one invalidation channel on one client, for all the storages that use the two. */
export class Subscription implements ITopic {
  /** The invalidations, what is meant for this subscription alone, and see `sideChannel`. */
  readonly channels: [invalidations: string, own: string, ...side: string[]];
  /**
   * While it is `down`, storages read values whose invalidation it may miss, so a gap follows.
   * `stopped` (the last listener has left, or the client has ended) and `forbidden` are for good.
   */
  state: 'starting' | 'up' | 'down' | 'stopped' | 'forbidden' = 'starting';
  /** Why it is down, though the server works. */
  trouble: string | undefined;
  readonly audience = new Audience();
  readonly pings: Pings;
  /** The sweeps that it knows to be running. */
  readonly sweeps = new RunningSweeps((prefix) => this.audience.tell({ from: ANONYMOUS, prefix }));
  /** Its part in `waitForPeers`. */
  readonly peers: Peers;
  private readonly subscriber: Subscriber;
  /** Subscribed to while it is in the roster, so that the peers can count it. */
  private readonly counted: ITopic;
  /** Counts connections, so that a late answer for an earlier one is recognised. */
  private attempt = 0;
  private ready: Promise<void> | undefined;
  private onReady: () => void = ignore;
  /** The grace that sets the pace of the heartbeat. */
  private pace = Infinity;
  private stopHeartbeat: Cancel = ignore;
  private unheardBeats = 0;
  /** No beat is sent while nobody has anything to lose by a missed message. */
  private isIdle = false;

  /** The subscription for the storage behind `session`. It connects when somebody joins. */
  static of({ link, layout: { channel } }: Session): Subscription {
    const ofLink = getOrCreate(subscriptions, link, () => new Map());
    return getOrCreate(ofLink, channel, () => new Subscription(link, channel));
  }

  private constructor(
    private readonly link: Link,
    channel: string,
  ) {
    const own = `${channel}:${randomId()}`;
    this.channels = [channel, own, sideChannel(channel, 'peers'), sideChannel(channel, 'current')];
    this.counted = { channels: [sideChannel(channel, 'strict')] };
    this.subscriber = Subscriber.of(link);
    this.pings = new Pings(own);
    this.peers = new Peers(
      own,
      (text) => this.receive(text),
      () => this.audience.tellOfGap(),
    );
  }

  /** Adds a storage. */
  join(listener: IListener): void {
    this.audience.add(listener);
    if (this.link.state() === 'ended') return this.end('stopped');
    if (this.trouble) listener.session.problems.report(new Error(this.trouble));
    if (listener.session.settings.grace < this.pace) this.restartHeartbeat();
    this.subscriber.add(this);
  }

  /** Resolves when the peers no longer wait for `listener`. */
  leave(listener: IListener): Promise<void> | undefined {
    const { session } = listener;
    this.audience.remove(listener);
    const gone = session.settings.waitForPeers ? this.resignUnlessStrict(session) : undefined;
    if (this.audience.size === 0) this.stopIfUnused();
    return gone;
  }

  /** `followers` may have missed messages. They are told as soon as they can miss no more. */
  noteGap(followers: Followers): void {
    if (this.state === 'up') followers.tell((follower) => follower.onGap());
    else if (this.state === 'starting') this.state = 'down';
  }

  /** Resolves when `followers` can trust what is read from then on, or when that takes too long. */
  whenReadyFor(followers: Followers): Promise<void> | undefined {
    if (this.state === 'up') {
      if (!followers.isStrict) return void this.resume();
      const { grace } = followers.settings;
      const heardAt = this.peers.heardAt(grace);
      if (heardAt + grace / 2 > Date.now()) return void followers.hear(heardAt);
      this.restartHeartbeat();
    } else if (this.state !== 'starting') return undefined;
    if (hasFakeTimers()) return undefined;
    this.ready ??= atMost(FIRST_WAIT_MS, new Promise<void>((wake) => (this.onReady = wake))).then(
      () => {
        this.ready = undefined;
        if (this.state === 'starting') this.state = 'down';
      },
    );
    return this.ready;
  }

  /** A storage is in use, so an idle heartbeat starts again. */
  resume(): void {
    if (this.isIdle) this.restartHeartbeat();
  }

  onSubscribed(): void {
    const attempt = ++this.attempt;
    const session = this.audience.anySession();
    if (!session) return this.stopIfUnused();
    const up = (): void => {
      if (attempt !== this.attempt) return;
      const wasDown = this.state === 'down';
      this.state = 'up';
      this.trouble = undefined;
      this.pings.reset(true);
      this.restartHeartbeat();
      if (wasDown) this.audience.tellOfGap();
      this.checkReady();
    };
    // One server refuses by itself what is built during a sweep, so there nobody has to wait.
    const known = this.sweeps.refresh(session);
    if (session.isSpread) void atMost(SWEEPS_WAIT_MS, known).then(up);
    else up();
  }

  onMessage(channel: string, text: string): void {
    if (channel === this.channels[0]) return this.receive(text);
    const fields = fieldsOf(text);
    if (typeof fields.ping === 'number') return this.pings.hear(fields.ping);
    const life = this.peers.hear(fields, this.audience.anySession());
    const { beat } = fields;
    if (this.state !== 'up' || typeof beat !== 'number') return;
    if (!(beat > 0 && beat <= Date.now())) return;
    this.unheardBeats = 0;
    this.subscriber.noteWorking();
    this.audience.vouch(beat, life);
    this.checkReady();
  }

  onUnavailable(error?: unknown): void {
    if (this.isOver) return;
    this.goDown('down');
    if (error !== undefined && !this.trouble) {
      const trouble = `cannot subscribe to invalidations, retrying: ${sanitize(error).message}`;
      this.trouble = trouble;
      for (const { session } of this.audience.all()) session.problems.report(new Error(trouble));
    }
    this.stopIfUnused();
  }

  onForbidden(reason: unknown): void {
    if (this.isOver) return;
    this.end('forbidden');
    for (const { session } of this.audience.all())
      session.lack(session.settings.waitForPeers ? 'peers' : 'pub/sub', reason);
  }

  private get isOver(): boolean {
    return this.state === 'stopped' || this.state === 'forbidden';
  }

  private receive(text: string): void {
    const news = this.audience.isEcho(text) ? undefined : parseNews(this.link, text);
    if (news && ('keys' in news || this.sweeps.isNews(news))) this.audience.tell(news);
  }

  /** Strict followers need more than the subscription: a heartbeat that the peers know of. */
  private checkReady(): void {
    if (this.ready && this.audience.followers().every((it) => it.heardAt !== NEVER_HEARD))
      this.onReady();
  }

  /** Beats at once if it can, and goes on from here. */
  private restartHeartbeat(): void {
    const grace = this.audience.shortestGrace();
    if (grace < Infinity) this.pace = grace;
    this.stopHeartbeat();
    this.stopHeartbeat = repeat(this.pace / BEATS_PER_GRACE, () => this.tick());
    this.unheardBeats = 0;
    this.isIdle = false;
    void this.beat();
  }

  private tick(): Promise<void> | void {
    this.stopIfUnused();
    if (this.state !== 'up' || this.link.state() !== 'ready') return;
    if (this.unheardBeats >= SILENT_BEATS) return this.subscriber.replace();
    const grace = this.audience.shortestGrace();
    if (grace > this.pace && grace < Infinity) return this.restartHeartbeat();
    this.isIdle = this.unheardBeats === 0 && !this.audience.needsBeats();
    return this.isIdle ? this.audience.vouch(Date.now(), 0) : this.beat();
  }

  private async beat(): Promise<void> {
    const session = this.audience.anySession();
    if (!session || this.state !== 'up' || this.link.state() !== 'ready') return;
    const life = this.audience.longestStrictGrace();
    const beat = Date.now();
    this.unheardBeats++;
    try {
      if (life > 0) {
        this.subscriber.add(this.counted);
        return await this.peers.renew(session, life, beat);
      }
      void this.resignUnlessStrict(session);
      await session.send('publish', [this.channels[1], JSON.stringify({ beat })]);
    } catch (error) {
      // A beat that was never sent says nothing about the subscriber.
      this.unheardBeats = 0;
      if (isForbidden(error)) this.onForbidden(error);
    }
  }

  private resignUnlessStrict(session: Session): Promise<void> | undefined {
    if (this.audience.longestStrictGrace() > 0) return undefined;
    this.subscriber.remove(this.counted);
    return this.peers.resign(session);
  }

  private stopIfUnused(): void {
    // An invalidation may still be waiting for its answers when its storage is closed.
    const isUsed = this.audience.anySession() !== undefined || this.peers.isWaiting;
    if (!isUsed || this.link.state() === 'ended') this.end('stopped');
  }

  private end(state: 'stopped' | 'forbidden'): void {
    if (this.isOver) return;
    this.goDown(state);
    this.stopHeartbeat();
    subscriptions.get(this.link)!.delete(this.channels[0]);
    this.subscriber.remove(this.counted);
    this.subscriber.remove(this);
  }

  private goDown(state: 'down' | 'stopped' | 'forbidden'): void {
    this.attempt++;
    this.state = state;
    this.isIdle = false;
    this.pings.reset(false);
    this.onReady();
  }
}
