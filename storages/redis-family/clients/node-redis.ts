import { attempt, ignore } from '../../../src/support/maybe-async.js';
import type { Argument, IDriver, ISpareConnection, Send, ISpareEvents } from './driver.js';
import type { IClientKind } from './driver.js';
import { isReply } from '../errors.js';
import { clusterRouting, type ICluster } from './node-redis-cluster.js';
import { sendTo, sendWith } from './node-redis-send.js';
import type { ICommon, INodeClient, IRouting } from './node-redis-types.js';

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

function routingOf(client: AnyClient): IRouting {
  if ('masters' in client) return clusterRouting(client);
  if (!('getMasterNode' in client)) {
    return { route: sendTo(client), modelFor: async () => ({ model: client }) };
  }
  return {
    route: sendWith(client, (args, options) => client.sendCommand(false, args, options)),
    // A sentinel client keeps the options of its nodes private, and lends a node only this way.
    modelFor: () => client._execute(false, async (model) => ({ model })),
  };
}

function open(
  routing: IRouting,
  { onLost, onMessage = ignore }: ISpareEvents,
  address: string | undefined,
): ISpareConnection {
  // Before version 6, only a signal can stop a socket that is still connecting.
  const abort = new AbortController();
  let spare: INodeClient | undefined;
  const connected = routing.modelFor(address).then(async ({ model, socket }) => {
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
  const routing = routingOf(client);
  const isDirect = 'masters' in client || 'getMasterNode' in client;
  const options = isDirect ? undefined : client.options;
  // The client tells its version with CLIENT, on which twemproxy hangs up.
  const survivesUnknownCommands = !options?.disableClientInfo;
  const { route, database } =
    typeof routing.route === 'function'
      ? withDatabase(routing.route, options?.database, survivesUnknownCommands)
      : { route: routing.route, database: () => 0 };
  return {
    isDirect,
    survivesUnknownCommands,
    database,
    keyPrefix: String(client._keyPrefix ?? ''),
    addsKeyPrefix: false,
    status:
      routing.status ??
      (() => (!client.isOpen ? 'ended' : client.isReady ? 'ready' : 'connecting')),
    route,
    connect: (events, address) => open(routing, events, address),
  };
}

/** node-redis. A pool is not accepted, since it does not keep commands in order. */
export const NODE_REDIS: IClientKind<AnyClient> = {
  description: 'a node-redis client (from createClient, createCluster or createSentinel)',
  accepts: (client): client is AnyClient =>
    'isOpen' in client && 'sendCommand' in client && !('totalClients' in client),
  bind,
};
