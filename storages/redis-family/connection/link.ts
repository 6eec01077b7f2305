import { Listeners, type Unsubscribe } from '../../../src/support/listeners.js';
import { ignore } from '../../../src/support/maybe-async.js';
import { WeakList } from '../../../src/support/weak-list.js';
import type {
  Argument,
  IDriver,
  IEmitter,
  ISpareConnection,
  ISpareEvents,
  Send,
} from '../clients/driver.js';
import { Cluster } from '../cluster/cluster.js';
import { sanitize } from '../errors.js';
import { Endpoint } from './endpoint.js';
import { KeylessCommands } from './keyless.js';
import { ScriptHashes } from './script.js';

/** A client that retries emits the same error again and again. */
const REPEAT_AFTER_MS = 30_000;

/** Takes the errors of a client. */
interface IReporter {
  report(error: Error): void;
}

const links = new WeakMap<object, Link>();

/** One client, whatever its kind and topology. Storages that share the client share this too. */
export class Link {
  /** Whether the client has ever lost a connection that worked, and so may have repeated commands. */
  hasReconnected = false;
  /** The servers of a Cluster client. */
  readonly cluster: Cluster | undefined;
  /** What is behind the address of any other client. */
  readonly endpoint: Endpoint;
  readonly keyless: KeylessCommands;
  readonly hashes = new ScriptHashes();
  private readonly drops = new Listeners<Error>();
  /** Weakly, since a client outlives the storages that are made for one request. */
  private readonly reporters = new WeakList<IReporter>();
  private wasReady: boolean;
  private hasDropped = false;
  private hasWarned = false;
  private lastError = { message: '', at: 0 };

  private constructor(
    client: IEmitter,
    readonly driver: IDriver,
  ) {
    const { route } = driver;
    this.cluster = typeof route === 'function' ? undefined : new Cluster(route, driver.connect);
    this.endpoint = new Endpoint(driver.isDirect, (command, args) => this.send(command, args));
    this.keyless = new KeylessCommands(
      () => this.connect({ onLost: ignore }),
      () => this.endpoint.isSharded || !driver.survivesUnknownCommands,
    );
    client.on('error', (error: unknown) => this.onError(sanitize(error)));
    client.on('reconnecting', () => this.onDrop(new Error(this.whyReconnecting())));
    this.wasReady = driver.status() === 'ready';
    client.on('ready', () => {
      this.hasReconnected ||= this.wasReady;
      this.wasReady = true;
      this.hasDropped = false;
      this.lastError = { message: '', at: 0 };
    });
  }

  /** The link to `client`, made with `bind` if it is the first. */
  static to<C extends IEmitter>(client: C, bind: (client: C) => IDriver): Link {
    let link = links.get(client);
    if (!link) links.set(client, (link = new Link(client, bind(client))));
    return link;
  }

  /** The link to `client`, if it has one. */
  static find(client: object): Link | undefined {
    return links.get(client);
  }

  /** Sends a command to the primary of `slot`. With `asBytes`, text replies come as buffers. */
  send(command: string, args: Argument[], slot?: number, asBytes?: boolean): Promise<unknown> {
    if (this.cluster) return this.cluster.send({ command, args, asBytes }, slot);
    return (this.driver.route as Send)(command, args, asBytes);
  }

  /** Has the commands that `send` sends leave in one write to each socket, which costs more than a command. */
  inOneWrite(send: () => void): void {
    const sockets = this.driver.sockets?.() ?? [];
    for (const socket of sockets) socket?.cork();
    try {
      send();
    } finally {
      for (const socket of sockets) socket?.uncork();
    }
  }

  /** Opens a connection of our own, on a Cluster to a primary that answers. */
  connect(events: ISpareEvents): ISpareConnection {
    return this.driver.connect(events, this.cluster?.nodes.candidates()[0]);
  }

  /** Passes the client's `error` events on, sanitised and without repeats, while `reporter` lives. */
  reportTo(reporter: IReporter): Unsubscribe {
    this.reporters.add(reporter);
    return () => this.reporters.remove(reporter);
  }

  /** Reports, once, what is unsafe about the client's set-up. */
  warn(reporter: IReporter): void {
    const { warning } = this.driver;
    if (warning && !this.hasWarned)
      reporter.report(Object.assign(new Error(warning), { name: 'CacheWarning' }));
    this.hasWarned = true;
  }

  /** The client's state; `'connecting'` only as long as no attempt has failed. */
  state(): ReturnType<IDriver['status']> {
    const status = this.driver.status();
    return status === 'connecting' && this.hasDropped ? 'reconnecting' : status;
  }

  /** Why the client has no connection, if it has lost one or failed to make one. */
  outage(): string | undefined {
    return this.state() === 'reconnecting' ? this.whyReconnecting() : undefined;
  }

  /** Runs `send` unless its commands would only wait in the client's offline queue. */
  unlessOffline<T>(send: () => Promise<T>): Promise<T> {
    const state = this.state();
    if (state === 'ready') return send();
    if (state === 'reconnecting') throw new Error(this.whyReconnecting());
    if (state === 'ended') {
      throw new Error('the Redis client is closed, or its connect() has not been called');
    }
    return new Promise((resolve, reject) => {
      const reply = send();
      reply.then(resolve, reject).finally(this.drops.add(reject));
    });
  }

  private whyReconnecting(): string {
    const { message } = this.lastError;
    return `the Redis client is reconnecting${message && ` after: ${message}`}`;
  }

  private onDrop(error: Error): void {
    this.hasDropped = true;
    this.hasReconnected ||= this.wasReady;
    this.drops.emit(error);
  }

  private onError(error: Error): void {
    this.onDrop(error);
    const now = Date.now();
    if (error.message === this.lastError.message && now < this.lastError.at + REPEAT_AFTER_MS)
      return;
    this.lastError = { message: error.message, at: now };
    for (const reporter of new Set(this.reporters.all())) reporter.report(error);
  }
}
