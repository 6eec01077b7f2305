import { connect, type NetConnectOpts, type Socket } from 'node:net';
import { messageOf } from '../../src/support/errors.js';
import { backgroundTimer, type Cancel } from '../../src/support/timers.js';
import { closedError } from '../remote/backend.js';
import { encodeCommands, ReplyParser, type ICommand, type IReply } from './protocol.js';

/** How long a socket that timed out stays open for the server to read what takes its writes back. */
const LINGER_MS = 30_000;

/** Where a server is and how long to wait for it, in milliseconds. */
export interface IEndpoint {
  /** As the user wrote it. */
  location: string;
  address: NetConnectOpts;
  timeout: number;
  idle: number;
}

interface IExchange {
  commands: ICommand[];
  replies: IReply[];
  resolve(replies: IReply[]): void;
  reject(error: Error): void;
}

/**
 * One pipelined socket to one server, opened when needed. It remembers no failure, so the first
 * request after an outage works.
 *
 * The `memcached` package's own pool cannot do this job: it never answers requests whose socket
 * closed or froze, and after one error it shuns the server on timers that hold the process open.
 */
export class Connection {
  private socket: Socket | undefined;
  private readonly lingering = new Set<Socket>();
  private pending: IExchange[] = [];
  private cancelTimer: Cancel | undefined;
  private isClosed = false;

  constructor(readonly endpoint: IEndpoint) {}

  /** Sends one or more commands, and resolves with a reply for each. */
  send(commands: ICommand[]): Promise<IReply[]> {
    return new Promise((resolve, reject) => {
      if (this.isClosed) throw closedError('memcached');
      (this.socket ??= this.open()).write(encodeCommands(commands));
      this.pending.push({ commands, replies: [], resolve, reject });
      if (this.pending.length === 1) this.watch();
    });
  }

  /** An error that names this server. */
  failure(reason: string): Error {
    return new Error(`tiercache: memcached at ${this.endpoint.location}: ${reason}`);
  }

  /** Fails what is under way, and every later request. */
  close(): void {
    this.isClosed = true;
    this.abandon(closedError('memcached'));
    for (const socket of this.lingering) socket.destroy();
  }

  private open(): Socket {
    const socket = connect(this.endpoint.address).setNoDelay();
    const parser = new ReplyParser();
    const drop = (reason: unknown): void => {
      socket.destroy();
      if (socket === this.socket) this.detach(this.failure(messageOf(reason)));
    };
    socket.on('error', drop).on('end', () => drop('the connection was closed'));
    return socket.on('data', (chunk: Buffer) => {
      if (socket !== this.socket) return;
      try {
        for (const reply of parser.push(chunk)) this.deliver(reply);
        this.watch();
      } catch (error) {
        drop(error);
      }
    });
  }

  private deliver(reply: IReply): void {
    const exchange = this.pending.at(0);
    if (!exchange) throw new Error('it answered a request that was not made');
    if (exchange.replies.push(reply) < exchange.commands.length) return;
    this.pending.shift();
    exchange.resolve(exchange.replies);
  }

  /** Restarts the wait for the server's next sign of life, or for the socket's next use. */
  private watch(): void {
    const { timeout, idle } = this.endpoint;
    const isAwaited = this.pending.length > 0;
    if (isAwaited) this.socket?.ref();
    else this.socket?.unref();
    this.cancelTimer?.();
    this.cancelTimer = backgroundTimer(isAwaited ? timeout : idle, () =>
      this.abandon(this.failure(`no answer within ${timeout} ms`)),
    );
  }

  /**
   * A frozen server still runs unanswered writes when it wakes, perhaps after newer ones from the
   * next socket. Deletes that are queued right behind them turn that into a miss.
   */
  private abandon(error: Error): void {
    const { socket } = this;
    const keys = this.pending.flatMap(({ commands }) => commands.flatMap((c) => c.stores ?? []));
    this.detach(error);
    if (!socket || socket.connecting || keys.length === 0) return void socket?.destroy();
    socket.unref().end(encodeCommands(keys.map((key) => ({ line: `delete ${key}` }))));
    this.lingering.add(socket);
    const cancel = backgroundTimer(LINGER_MS, () => socket.destroy());
    socket.once('close', () => {
      cancel();
      this.lingering.delete(socket);
    });
  }

  private detach(error: Error): void {
    this.socket = undefined;
    this.cancelTimer?.();
    for (const { reject } of this.pending.splice(0)) reject(error);
  }
}
