import { ignore } from '../../../src/support/maybe-async.js';
import { parseAddress, type IClusterMap, type IDriver, type INode } from './driver.js';
import type { ISpareConnection, Send, ISpareEvents } from './driver.js';
import type { IClientKind } from './driver.js';
import type { IClient, IClusterClient } from './ioredis-types.js';
import { bindMock, isMock, type IMockClient } from './mock.js';

/** A `Redis` or `Cluster` of ioredis 5 or 6, or of iovalkey. */
export interface IIORedisClient {
  /** The state of its connection. */
  readonly status: string;
  /** Its options. */
  readonly options: object;
  /** MGET, answered in bytes. */
  mgetBuffer(...args: never[]): unknown;
}

/** No retries and no timers: either would keep the process alive. */
const SPARE_OPTIONS = {
  enableOfflineQueue: true,
  lazyConnect: true,
  retryStrategy: () => null,
  reconnectOnError: null,
  autoResubscribe: false,
  enableReadyCheck: false,
  enableAutoPipelining: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  disconnectTimeout: 0,
  maintNotifications: 'disabled',
};

const MISSES_FAILOVERS =
  'this Sentinel client goes on using the old primary for many seconds after a planned failover, ' +
  'and the invalidations of that time are lost. Give the client the option failoverDetector: true';

/** A reply in bytes from a client with `stringNumbers`, where only numbers are text. */
function withNumbers(reply: unknown, asBytes: boolean | undefined): unknown {
  if (typeof reply === 'string') return Number(reply);
  if (Array.isArray(reply)) return reply.map((part) => withNumbers(part, asBytes));
  return Buffer.isBuffer(reply) && !asBytes ? reply.toString() : reply;
}

/** The names of methods, kept because a name that is put together anew is slow to look up. */
const IN_BYTES: Record<string, string> = {};

/** Uses the named methods, since `call` skips the key prefix or auto-pipelining in some versions. */
function sendByMethod(client: IClient): Send {
  const methods = client as unknown as Record<string, (args: unknown[]) => Promise<unknown>>;
  const send: Send = (command, args, asBytes) =>
    methods[asBytes ? (IN_BYTES[command] ??= `${command}Buffer`) : command](args);
  if (!client.options.stringNumbers) return send;
  return (command, args, asBytes) =>
    send(command, args, true).then((reply) => withNumbers(reply, asBytes));
}

/** Goes past the key prefix and auto-pipelining, through a view of `client` that has neither. */
function sendRaw(client: IClient): Send {
  const options = { ...client.options, keyPrefix: '', enableAutoPipelining: false };
  const sendCommand = (command: object): unknown => client.sendCommand(command);
  return sendByMethod(Object.assign(Object.create(client) as IClient, { options, sendCommand }));
}

function statusOf({ status, manuallyClosing }: IClient): ReturnType<IDriver['status']> {
  if (status === 'ready') return 'ready';
  // A Cluster of ioredis 5 that has been disconnected stays at 'close'.
  if (status === 'end' || (status === 'close' && manuallyClosing)) return 'ended';
  return ['wait', 'connecting', 'connect'].includes(status) ? 'connecting' : 'reconnecting';
}

function mapOf(cluster: IClusterClient): IClusterMap {
  const nodes = new WeakMap<IClient, INode>();
  const spell = ({ host, port }: IClient['options']): string => `${host}:${port}`;
  const isReady = (): boolean => cluster.status === 'ready';
  return {
    primaryOf: (slot) => (isReady() ? cluster.slots[slot]?.[0] : undefined),
    primaries: () => (isReady() ? cluster.nodes('master').map((it) => spell(it.options)) : []),
    nodeAt(address) {
      const client = cluster.connectionPool.getInstanceByKey(address);
      if (client && !nodes.has(client)) nodes.set(client, { address, send: sendRaw(client) });
      return client && nodes.get(client);
    },
    addressFor: (announced) => spell(cluster.natMapper(announced)),
    whenReady: () => cluster.ping(),
    refresh: () => new Promise<void>((resolve) => cluster.refreshSlotsCache(resolve)),
  };
}

function duplicate(client: IClient, address: string | undefined): IClient {
  if (address !== undefined) {
    const [model] = (client as IClusterClient).nodes('all');
    if (!model) throw new Error('no node of the cluster is known');
    return model.duplicate({ ...SPARE_OPTIONS, ...parseAddress(address), readOnly: false });
  }
  const { options, stream } = client;
  if (!options.sentinels) return client.duplicate(SPARE_OPTIONS);
  if (!stream?.remoteAddress) throw new Error('the address of the primary is not known');
  // A copy that asked the sentinels would open connections to them that cannot be unref'd.
  return client.duplicate({
    ...SPARE_OPTIONS,
    sentinels: null,
    host: stream._host ?? stream.remoteAddress,
    port: stream.remotePort,
    tls: options.enableTLSForSentinelMode ? options.tls : undefined,
  });
}

function open(spare: IClient, { onLost, onMessage = ignore }: ISpareEvents): ISpareConnection {
  spare.on('message', onMessage);
  spare.on('error', onLost);
  spare.on('end', () => onLost(new Error('the connection closed')));
  const connected = spare.connect().then(() => spare.stream?.unref());
  connected.catch(onLost);
  // The socket is made a tick after `connect()`, and no event announces it.
  setImmediate(() => spare.stream?.unref());
  return {
    send: sendRaw(spare),
    subscribe: (names) => connected.then(() => spare.subscribe(...names)),
    unsubscribe: (names) => connected.then(() => spare.unsubscribe(...names)),
    close() {
      spare.disconnect();
      spare.stream?.destroy();
    },
  };
}

/**
 * With `failoverDetector`, which we advise, a client ends for good if the news of a failover comes
 * while it is asking a sentinel. One that its user has closed emits no such error.
 */
function reconnectAfterDetector(client: IClient): void {
  client.on('error', ({ message }: Error) => {
    if (client.status !== 'connecting' || message !== 'Connection is closed.') return;
    const isLost = (): boolean => client.status === 'end' && !client.manuallyClosing;
    void Promise.resolve().then(() => isLost() && client.connect().catch(ignore));
  });
}

function bind(client: IClient): IDriver {
  const { options, isCluster = false } = client;
  if (options.sentinels && options.failoverDetector) reconnectAfterDetector(client);
  const isDirect = isCluster || Boolean(options.sentinels);
  return {
    isDirect,
    // The ready check is INFO, on which twemproxy hangs up.
    survivesUnknownCommands: isDirect || options.enableReadyCheck !== false,
    database: () => Number(client.condition?.select ?? options.db ?? 0),
    keyPrefix: String(options.keyPrefix ?? ''),
    addsKeyPrefix: !isCluster,
    warning: options.sentinels && !options.failoverDetector ? MISSES_FAILOVERS : undefined,
    status: () => statusOf(client),
    sockets: () =>
      (isCluster ? (client as IClusterClient).nodes('master') : [client]).map((it) => it.stream),
    wake() {
      if (client.status === 'wait') client.connect().catch(ignore);
    },
    route: isCluster ? mapOf(client as IClusterClient) : sendByMethod(client),
    connect: (events, address) => open(duplicate(client, address), events),
  };
}

/** ioredis, and iovalkey, which is a fork of it. */
export const IOREDIS: IClientKind<IClient | IMockClient> = {
  description: 'an ioredis or iovalkey client',
  accepts: (client): client is IClient | IMockClient =>
    isMock(client) || ('mgetBuffer' in client && 'status' in client && 'options' in client),
  bind: (client) => (isMock(client) ? bindMock(client) : bind(client)),
};
