import { attempt, ignore } from '../../../src/support/maybe-async.js';
import type { Argument, IDriver, ISpareConnection, Send, ISpareEvents } from './driver.js';
import type { IClientKind } from './driver.js';
import { isReply } from '../errors.js';
import { mapOf, modelAt, statusOf, type ICluster } from './node-redis-cluster.js';
import { sendTo, sendWith } from './node-redis-send.js';
import type { ICommon, INodeClient, Model } from './node-redis-types.js';

/** What `createClient`, `createCluster` or `createSentinel` of node-redis 4, 5 or 6 returns. */
export interface INodeRedisClient {
  /** Whether `connect()` has been called. */
  readonly isOpen: boolean;
  /** Sends a raw command. */
  sendCommand(...args: never[]): unknown;
}

interface ISentinel extends ICommon {
  getMasterNode(): unknown;
  sendCommand(isReadonly: false, args: Argument[], options: object): Promise<unknown>;
  _execute<T>(isReadonly: false, action: (client: INodeClient) => Promise<T>): Promise<T>;
}

type AnyClient = INodeClient | ICluster | ISentinel;

/** Closes a client without waiting for the server. */
export function destroyClient(client: INodeClient): void {
  void attempt(() => (client.destroy ? client.destroy() : client.disconnect()), ignore);
}

function open(found: Model, { onLost, onMessage = ignore }: ISpareEvents): ISpareConnection {
  // Before version 6, only a signal can stop a socket that is still connecting.
  const abort = new AbortController();
  let spare: INodeClient | undefined;
  const connected = found.then(async ({ model, socket }) => {
    abort.signal.throwIfAborted();
    spare = model.duplicate({
      ...(socket && { url: undefined }),
      socket: {
        ...model.options?.socket,
        ...socket,
        reconnectStrategy: false,
        socketTimeout: undefined,
        signal: abort.signal,
      },
      legacyMode: false,
      pingInterval: undefined,
      clientSideCache: undefined,
      maintNotifications: 'disabled',
    });
    spare.on('error', onLost);
    spare.unref();
    await spare.connect();
    return spare;
  });
  connected.catch(onLost);
  const listener = (text: string, channel: string): void => onMessage(channel, text);
  return {
    send: async (...command) => sendTo(await connected)(...command),
    subscribe: async (names) => (await connected).subscribe(names, listener),
    unsubscribe: async (names) => (await connected).unsubscribe(names),
    close() {
      // Not from inside the client's own `error` event, whose sender still expects its socket.
      setImmediate(() => {
        if (spare) destroyClient(spare);
        abort.abort();
      });
    },
  };
}

/** The client keeps a `select()` to itself, so the server is asked, along with the first command. */
function withDatabase(
  send: Send,
  configured: number | undefined,
  mayAsk: boolean,
): Pick<IDriver, 'route' | 'database'> {
  let database = configured === undefined ? undefined : Number(configured);
  let shouldAsk = mayAsk;
  const learn = (info: unknown): void => {
    const [, number] = / db=(\d+)/.exec(String(info)) ?? [];
    if (number) database = Number(number);
  };
  return {
    database: () => database,
    route(command, args, asBytes) {
      if (shouldAsk) {
        shouldAsk = false;
        send('client', ['info']).then(learn, (error: unknown) => (shouldAsk = !isReply(error)));
      }
      return send(command, args, asBytes);
    },
  };
}

function bind(client: AnyClient): IDriver {
  const common = {
    isDirect: true,
    survivesUnknownCommands: true,
    keyPrefix: String(client._keyPrefix ?? ''),
    addsKeyPrefix: false,
    status: () => (!client.isOpen ? 'ended' : client.isReady ? 'ready' : 'connecting'),
  } satisfies Partial<IDriver>;
  if ('masters' in client) {
    return {
      ...common,
      database: () => 0,
      status: () => statusOf(client),
      route: mapOf(client),
      connect: (events, address) => open(modelAt(client, address), events),
    };
  }
  if ('getMasterNode' in client) {
    const send = sendWith(client, (args, options) => client.sendCommand(false, args, options));
    // A sentinel client keeps the options of its nodes private, and lends a node only this way.
    const lend = (): Model => client._execute(false, async (model) => ({ model }));
    return {
      ...common,
      ...withDatabase(send, undefined, true),
      connect: (events) => open(lend(), events),
    };
  }
  // The client tells its version with CLIENT, on which twemproxy hangs up.
  const survivesUnknownCommands = !client.options?.disableClientInfo;
  return {
    ...common,
    ...withDatabase(sendTo(client), client.options?.database, survivesUnknownCommands),
    isDirect: false,
    survivesUnknownCommands,
    connect: (events) => open(Promise.resolve({ model: client }), events),
  };
}

/** node-redis. A pool is not accepted, since it does not keep commands in order. */
export const NODE_REDIS: IClientKind<AnyClient> = {
  description: 'a node-redis client (from createClient, createCluster or createSentinel)',
  accepts: (client): client is AnyClient =>
    'isOpen' in client && 'sendCommand' in client && !('totalClients' in client),
  bind,
};
