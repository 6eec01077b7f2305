import { getOrCreate } from '../../../src/support/collections.js';
import { ignore } from '../../../src/support/maybe-async.js';
import { backgroundTimer, detached, type Cancel } from '../../../src/support/timers.js';
import type { ISpareConnection } from '../clients/driver.js';
import type { Link } from '../connection/link.js';
import { isForbidden, isReply } from '../errors.js';

const SUBSCRIBE_TIMEOUT_MS = 5000;
const LONGEST_RETRY_MS = 500;

/** Some channels that are listened to together. */
export interface ITopic {
  /** No other topic of the client has one of them. */
  readonly channels: string[];
  /** A connection, the first or a later one, now receives their messages. */
  onSubscribed?(): void;
  /** Something was published on one of them. */
  onMessage?(channel: string, text: string): void;
  /** There is no subscription for now. `error` is given if a working server would not make one. */
  onUnavailable?(error?: unknown): void;
  /** The server denies the channels. */
  onForbidden?(reason: unknown): void;
}

/** One attempt at being subscribed. */
interface IConnection {
  readonly spare: ISpareConnection;
  /** Resolves when the changes of channels that were asked for so far are made. */
  changes: Promise<unknown>;
  hasWorked?: true;
  /** Why it was lost before it had worked. */
  loss?: unknown;
}

const subscribers = new WeakMap<Link, Subscriber>();

/** The one subscriber connection of a client. It is kept alive for as long as it has topics. */
export class Subscriber {
  private readonly topics = new Set<ITopic>();
  private readonly byChannel = new Map<string, ITopic>();
  private connection: IConnection | undefined;
  private cancelRetry: Cancel = ignore;
  private retries = 0;

  /** The subscriber of the client behind `link`. */
  static of(link: Link): Subscriber {
    return getOrCreate(subscribers, link, () => new Subscriber(link));
  }

  private constructor(private readonly link: Link) {}

  /** Starts listening for `topic`, unless it does already. */
  add(topic: ITopic): void {
    if (this.topics.size === this.topics.add(topic).size) return;
    for (const channel of topic.channels) this.byChannel.set(channel, topic);
    // A socket keeps the async context in which it was opened, and so would all that it brings.
    detached(() => (this.topics.size === 1 ? this.connect() : this.subscribe(topic)));
  }

  /** Stops listening for `topic`, and closes the connection after the last one. */
  remove(topic: ITopic): void {
    if (!this.topics.delete(topic)) return;
    for (const channel of topic.channels) this.byChannel.delete(channel);
    if (this.topics.size === 0) return this.disconnect();
    // Where the server denies this, the messages keep coming and are ignored.
    this.change(({ spare }) => spare.unsubscribe(topic.channels).catch(ignore));
  }

  /** A message has proved that the connection works. */
  noteWorking(): void {
    this.retries = 0;
  }

  /** Gives the connection up, and tries another soon. */
  replace(error?: unknown): void {
    this.retry();
    for (const topic of [...this.topics]) topic.onUnavailable?.(error);
  }

  /** Connects as soon as the main client is ready, for only then is a current server known. */
  private connect(): void {
    this.link.driver.wake?.();
    const state = this.link.state();
    if (state !== 'ready') return state === 'connecting' ? this.retry() : this.replace();
    try {
      this.connection = this.open();
    } catch (error) {
      return this.replace(error);
    }
    // Each by itself, so that a denial is known to be of that topic's channels.
    for (const topic of this.topics) this.subscribe(topic);
  }

  private open(): IConnection {
    const spare = this.link.connect({
      onLost: (error) => {
        // The first SUBSCRIBE is under way, and finds out why.
        if (!connection.hasWorked) connection.loss ??= error;
        else if (this.connection === connection) this.replace();
      },
      onMessage: (channel, text) => {
        if (this.connection === connection) this.byChannel.get(channel)?.onMessage?.(channel, text);
      },
    });
    const connection: IConnection = { spare, changes: Promise.resolve() };
    return connection;
  }

  private subscribe(topic: ITopic): void {
    const send = (spare: ISpareConnection): Promise<unknown> => spare.subscribe(topic.channels);
    this.change(async (connection) => {
      const isCurrent = (): boolean => this.connection === connection;
      const giveUp = (error: unknown): void => void (isCurrent() && this.replace(error));
      const cancel = backgroundTimer(SUBSCRIBE_TIMEOUT_MS, () =>
        giveUp(connection.loss ?? new Error('the server did not answer')),
      );
      try {
        await send(connection.spare);
        // iovalkey may get a command through after its login was refused, and then hangs up.
        if (connection.loss) throw connection.loss;
        connection.hasWorked = true;
        if (isCurrent() && this.topics.has(topic)) topic.onSubscribed?.();
      } catch (error) {
        let reason = connection.loss ?? error;
        // A refused login says nothing about SUBSCRIBE.
        if (isCurrent() && !isReply(connection.loss))
          reason = await this.link.keyless.explain('subscribe', reason, send);
        if (!isForbidden(reason)) giveUp(reason);
        else if (isCurrent() && this.topics.has(topic)) topic.onForbidden?.(reason);
      }
      cancel();
    });
  }

  /** One at a time: node-redis skips a SUBSCRIBE while an UNSUBSCRIBE of the channel is under way. */
  private change(make: (connection: IConnection) => Promise<unknown>): void {
    const { connection } = this;
    if (!connection) return;
    connection.changes = connection.changes.then(
      () => this.connection === connection && make(connection),
    );
  }

  private retry(): void {
    this.disconnect();
    const wait = Math.min(2 * 1.5 ** this.retries++, LONGEST_RETRY_MS);
    this.cancelRetry = backgroundTimer(wait, () => this.connect());
  }

  private disconnect(): void {
    const { connection } = this;
    this.connection = undefined;
    this.cancelRetry();
    connection?.spare.close();
  }
}
