import { messageOf } from '../../src/support/errors.js';
import { attempt, ignore } from '../../src/support/maybe-async.js';
import { anyOf, type Argument, type IBinding, type IEmitter } from './binding.js';
import type { ISubscriberEvents, Send } from './binding.js';
import type { IClientKind } from './client-source.js';
import { saltFor } from './slots.js';

/** What `createClient`, `createCluster` or `createSentinel` of node-redis 4, 5 or 6 returns. */
export interface INodeRedisClient {
  /** Whether `connect()` has been called. */
  readonly isOpen: boolean;
  /** Sends a raw command. */
  sendCommand(...args: never[]): unknown;
}

interface ICommon extends IEmitter {
  isOpen: boolean;
  isReady?: boolean;
  /** Only version 6 has key prefixes. */
  _keyPrefix?: string | Buffer;
}

/** A client of one server. */
export interface INodeClient extends ICommon {
  options?: { socket?: object };
  sendCommand(args: Argument[], options: object): Promise<unknown>;
  duplicate(overrides: object): INodeClient;
  connect(): Promise<unknown>;
  subscribe(channels: string[], listener: (text: string, channel: string) => void): Promise<void>;
  unref(): void;
  destroy?(): void;
  disconnect(): Promise<void>;
}

interface IClusterNode {
  client?: INodeClient | Promise<INodeClient>;
  /** Set from version 5 on, during the node's first connect. */
  connectPromise?: unknown;
}

interface ICluster extends ICommon {
  masters: IClusterNode[];
  slots: ({ master: IClusterNode } | undefined)[];
  nodeClient(node: IClusterNode): INodeClient | Promise<INodeClient>;
  sendCommand(key: string, isReadonly: false, args: Argument[], options: object): Promise<unknown>;
}

interface ISentinel extends ICommon {
  getMasterNode(): unknown;
  sendCommand(isReadonly: false, args: Argument[], options: object): Promise<unknown>;
  _execute<T>(isReadonly: false, action: (client: INodeClient) => Promise<T>): Promise<T>;
}

type AnyClient = INodeClient | ICluster | ISentinel;

/** What differs between the three topologies. */
interface IRouting {
  status?: IBinding['status'];
  isSlotDown?: IBinding['isSlotDown'];
  send(args: Argument[], options: object, slot?: number): Promise<unknown>;
  /** The primaries of a Cluster. */
  nodes?(): Promise<INodeClient[]>;
  /** The client of a current primary, whose address, credentials and TLS a subscriber copies. */
  anyNode(): Promise<INodeClient>;
}

// Version 4 reads the first option and later ones the second; 36 is the RESP type of a bulk string.
const AS_BYTES = { returnBuffers: true, typeMapping: { 36: Buffer } };
/** Version 6 times each command's wait for a connection, at a tenth of the cost of a read. */
const AS_BYTES_UNTIMED = { ...AS_BYTES, timeout: undefined };
const AS_TEXT = { returnBuffers: false, typeMapping: {} };

/** Closes a client without waiting for the server. */
export function destroyClient(client: INodeClient): void {
  void attempt(() => (client.destroy ? client.destroy() : client.disconnect()), ignore);
}

function isDown(node: IClusterNode | undefined): boolean {
  return !node?.connectPromise && (node?.client as ICommon | undefined)?.isReady === false;
}

function clusterRouting(cluster: ICluster): IRouting {
  const anyNode = async (): Promise<INodeClient> => {
    const live = cluster.masters.filter((node) => !isDown(node));
    return cluster.nodeClient(anyOf(live.length > 0 ? live : cluster.masters));
  };
  return {
    status() {
      if (!cluster.isOpen) return 'ended';
      const { masters } = cluster;
      if (masters.length === 0 || cluster.isReady === false) return 'connecting';
      return masters.every(isDown) ? 'reconnecting' : 'ready';
    },
    // Straight to the node: version 6 routes some commands faster than others, which reorders them.
    async send(args, options, slot) {
      if (slot === undefined) return (await anyNode()).sendCommand(args, options);
      const primary = cluster.isOpen ? cluster.slots[slot]?.master : undefined;
      if (!primary) throw new Error('the Redis Cluster client is not connected');
      try {
        return await (await cluster.nodeClient(primary)).sendCommand(args, options);
      } catch (error) {
        if (!/^(MOVED|ASK) /.test(messageOf(error))) throw error;
        // Versions 4 and 5 miscalculate the slot of some keys, but not of a salt.
        return cluster.sendCommand(saltFor(slot), false, args, options);
      }
    },
    isSlotDown: (slot) => isDown(cluster.slots[slot]?.master),
    async nodes() {
      if (cluster.masters.some(isDown)) throw new Error('a primary of the cluster is unreachable');
      return Promise.all(cluster.masters.map((node) => cluster.nodeClient(node)));
    },
    anyNode,
  };
}

function routingOf(client: AnyClient): IRouting {
  if ('masters' in client) return clusterRouting(client);
  if ('getMasterNode' in client) {
    return {
      send: (args, options) => client.sendCommand(false, args, options),
      // A sentinel client keeps the options of its nodes private, and lends a node only this way.
      anyNode: () => client._execute(false, async (node) => node),
    };
  }
  return {
    send: (args, options) => client.sendCommand(args, options),
    anyNode: async () => client,
  };
}

function subscribe(routing: IRouting, channels: string[], events: ISubscriberEvents): () => void {
  // Before version 6, only a signal can stop a socket that is still connecting.
  const abort = new AbortController();
  let subscriber: INodeClient | undefined;
  const open = async (): Promise<void> => {
    const node = await routing.anyNode();
    if (abort.signal.aborted) return;
    subscriber = node.duplicate({
      socket: {
        ...node.options?.socket,
        reconnectStrategy: false,
        socketTimeout: undefined,
        signal: abort.signal,
      },
      pingInterval: undefined,
      clientSideCache: undefined,
      maintNotifications: 'disabled',
    });
    subscriber.on('error', events.onLost);
    subscriber.unref();
    await subscriber.connect();
    await subscriber.subscribe(channels, (text, channel) => events.onMessage(channel, text));
  };
  open().then(events.onSubscribed, events.onLost);
  return () => {
    // Not from inside the client's own `error` event, whose sender still expects its socket.
    setImmediate(() => {
      if (subscriber) destroyClient(subscriber);
      abort.abort();
    });
  };
}

function bind(client: AnyClient): IBinding {
  const routing = routingOf(client);
  const send: IBinding['send'] = (command, args, slot, asBytes) => {
    const options = !asBytes ? AS_TEXT : client.isReady ? AS_BYTES_UNTIMED : AS_BYTES;
    return routing.send([command, ...args], options, slot);
  };
  const sendTo =
    (node: INodeClient): Send =>
    (command, args) =>
      node.sendCommand([command, ...args], AS_TEXT);
  return {
    isCluster: 'masters' in client,
    keyPrefix: String(client._keyPrefix ?? ''),
    addsKeyPrefix: false,
    readsReplicas: false,
    status:
      routing.status ??
      (() => (!client.isOpen ? 'ended' : client.isReady ? 'ready' : 'connecting')),
    isSlotDown: routing.isSlotDown,
    send,
    primaries: async () => (routing.nodes ? (await routing.nodes()).map(sendTo) : [send]),
    subscribe: (channels, events) => subscribe(routing, channels, events),
  };
}

/** node-redis. A pool is not accepted, since it does not keep commands in order. */
export const NODE_REDIS: IClientKind<AnyClient> = {
  description: 'a node-redis client (from createClient, createCluster or createSentinel)',
  accepts: (client): client is AnyClient =>
    'isOpen' in client && 'sendCommand' in client && !('totalClients' in client),
  bind,
};
