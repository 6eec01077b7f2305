import { ignore } from '../../src/support/maybe-async.js';
import { randomId } from '../../src/support/random-id.js';
import { backgroundTimer, type Cancel } from '../../src/support/timers.js';
import { isForbidden } from './errors.js';
import type { Session } from './session.js';

const BEATS_PER_GRACE = 5;
/** One missed beat proves little: after a stall, timers run before sockets are read. */
const SILENT_BEATS = 2;
const CONNECT_TIMEOUT_MS = 5000;
const LONGEST_RETRY_MS = 500;

/** What a subscription tells its owner. */
export interface ISubscriptionEvents {
  /** A connection, the first or a later one, now receives messages. */
  onSubscribed(): void;
  /** Something was published on the invalidation channel. */
  onMessage(text: string): void;
  /** The connection has received all that was published before `heardAt`. */
  onHeard(heardAt: number): void;
  /** There is no subscription for now. `error` is given if a working server would not make one. */
  onUnavailable(error?: unknown): void;
  /** The server denies pub/sub, and the subscription has stopped. */
  onForbidden(reason: unknown): void;
}

/** Keeps one subscriber connection alive, and proves that it is by sending itself heartbeats. */
export class Subscription {
  /** Whether it has given up for good, as it does when the main client ends. */
  isStopped = false;
  private readonly beatChannel: string;
  private cancelTimer: Cancel = ignore;
  private disconnect: () => void = ignore;
  private retries = 0;
  private unheardBeats = 0;
  private isPublishing = false;

  constructor(
    readonly session: Session,
    private readonly grace: number,
    private readonly events: ISubscriptionEvents,
  ) {
    this.beatChannel = `${session.layout.channel}:${randomId()}`;
  }

  /** Connects as soon as the main client is ready, for only then is a current server known. */
  connect(): void {
    const { link } = this.session;
    link.binding.wake?.();
    const state = link.state();
    if (state === 'ready') return this.open();
    if (state === 'ended') this.stop();
    else this.retry();
    if (state !== 'connecting') this.events.onUnavailable();
  }

  /** Closes the connection for good. */
  stop(): void {
    this.isStopped = true;
    this.cancelTimer();
    this.disconnect();
  }

  private open(): void {
    const { layout, link } = this.session;
    let isCurrent = true;
    let isSubscribed = false;
    let destroy: () => void = ignore;
    this.disconnect = () => {
      if (!isCurrent) return;
      isCurrent = false;
      destroy();
    };
    const onLost = (error: unknown): void => {
      if (!isCurrent) return;
      if (isForbidden(error)) return this.giveUp(error);
      this.retry();
      this.events.onUnavailable(isSubscribed ? undefined : error);
    };
    this.after(CONNECT_TIMEOUT_MS, () => onLost(new Error('the server did not answer')));
    try {
      destroy = link.binding.subscribe([layout.channel, this.beatChannel], {
        onLost,
        onSubscribed: () => {
          if (!isCurrent) return;
          isSubscribed = true;
          this.unheardBeats = 0;
          this.beat();
          if (isCurrent) this.events.onSubscribed();
        },
        onMessage: (channel, text) => {
          if (!isCurrent) return;
          if (channel === layout.channel) this.events.onMessage(text);
          else if (isSubscribed) this.hear(Number(text));
        },
      });
    } catch (error) {
      onLost(error);
    }
  }

  /** The beat takes the path of a real invalidation: main client, server, subscriber. */
  private beat(): void {
    const state = this.session.link.state();
    if (state === 'ended') return this.stop();
    this.after(this.grace / BEATS_PER_GRACE, () => this.beat());
    if (state !== 'ready' || this.isPublishing) return;
    if (this.unheardBeats++ >= SILENT_BEATS) return this.retry();
    void this.publishBeat();
  }

  private async publishBeat(): Promise<void> {
    this.isPublishing = true;
    try {
      await this.session.send('publish', [this.beatChannel, String(Date.now())]);
    } catch (error) {
      // A beat that was never sent says nothing about the subscriber.
      this.unheardBeats = 0;
      if (isForbidden(error) && !this.isStopped) this.giveUp(error);
    }
    this.isPublishing = false;
  }

  private hear(sentAt: number): void {
    if (!(sentAt > 0 && sentAt <= Date.now())) return;
    this.unheardBeats = 0;
    this.retries = 0;
    this.events.onHeard(sentAt);
  }

  private retry(): void {
    this.disconnect();
    this.after(Math.min(2 * 1.5 ** this.retries++, LONGEST_RETRY_MS), () => this.connect());
  }

  private giveUp(reason: unknown): void {
    this.stop();
    this.events.onForbidden(reason);
  }

  private after(ms: number, action: () => void): void {
    this.cancelTimer();
    this.cancelTimer = backgroundTimer(ms, action);
  }
}
