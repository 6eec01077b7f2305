import { getOrCreate } from '../../../src/support/collections.js';
import { messageOf } from '../../../src/support/errors.js';
import {
  parseAddress,
  type Argument,
  type IClusterMap,
  type IDriver,
  type INode,
} from './driver.js';
import { sendTo } from './node-redis-send.js';
import type { ICommon, INodeClient, Model } from './node-redis-types.js';
import { saltFor } from '../slots.js';

type AddressMap = Record<string, object> | ((address: string) => object | undefined);

interface IClusterNode {
  /** As the cluster announces it. */
  address: string;
  client?: INodeClient | Promise<INodeClient>;
  /** Set from version 5 on, during the node's first connect. */
  connectPromise?: unknown;
}

/** What `createCluster` returns. */
export interface ICluster extends ICommon {
  masters: IClusterNode[];
  nodeByAddress: Map<string, IClusterNode>;
  /** Version 4 keeps its options private. */
  _options?: { nodeAddressMap?: AddressMap };
  slots: ({ master: IClusterNode } | undefined)[];
  nodeClient(node: IClusterNode): INodeClient | Promise<INodeClient>;
  sendCommand(key: string, isReadonly: false, args: Argument[], options: object): Promise<unknown>;
}

function isDown(node: IClusterNode | undefined): boolean {
  return !node?.connectPromise && (node?.client as ICommon | undefined)?.isReady === false;
}

/**
 * The client reads the cluster's layout again only when a node redirects it, which a dead one never
 * does. So once `slot` is known to have a new primary, the client is sent to a wrong one on purpose.
 */
async function refresh(
  cluster: ICluster,
  slot: number,
  name: Argument,
  via: string,
): Promise<void> {
  const owner = cluster.slots[slot]?.master;
  const node = cluster.nodeByAddress.get(via)!;
  const probe = ['pttl', name];
  const reply = await sendTo(await cluster.nodeClient(node))('pttl', [name]).then(
    () => '',
    messageOf,
  );
  if (!reply.startsWith('MOVED ') || reply.endsWith(` ${owner?.address}`)) return;
  const itsSlot = node === owner ? slot : cluster.slots.findIndex((it) => it?.master === node);
  // Versions 4 and 5 miscalculate the slot of some keys, but not of a salt.
  await cluster.sendCommand(saltFor(itsSlot), false, probe, {});
}

/** What `cluster` knows of its primaries. */
export function mapOf(cluster: ICluster): IClusterMap {
  const nodes = new WeakMap<IClusterNode, INode>();
  const wrap = (node: IClusterNode): INode => ({
    address: node.address,
    send: async (...command) => sendTo(await cluster.nodeClient(node))(...command),
    isDown: () => isDown(node),
  });
  return {
    primaryOf: (slot) => (cluster.isOpen ? cluster.slots[slot]?.master.address : undefined),
    primaries: () => (cluster.isOpen ? [...new Set(cluster.masters.map((it) => it.address))] : []),
    nodeAt(address) {
      const node = cluster.nodeByAddress.get(address);
      return node && getOrCreate(nodes, node, () => wrap(node));
    },
    addressFor: (announced) => announced,
    async whenReady() {
      if (cluster.isOpen && cluster.masters.length > 0) return;
      throw new Error('the Redis Cluster client is not connected');
    },
    refresh: (slot, name, via) => refresh(cluster, slot, name, via),
  };
}

/** A Cluster is reconnecting only when every primary is down. */
export function statusOf(cluster: ICluster): ReturnType<IDriver['status']> {
  if (!cluster.isOpen) return 'ended';
  const { masters } = cluster;
  if (masters.length === 0 || cluster.isReady === false) return 'connecting';
  return masters.every(isDown) ? 'reconnecting' : 'ready';
}

/** The model for a spare connection to `address`. */
export async function modelAt(cluster: ICluster, address = ''): Model {
  const known = cluster.nodeByAddress.get(address);
  const model = await cluster.nodeClient(
    known ?? cluster.masters.find((it) => it.client) ?? cluster.masters[0],
  );
  if (known) return { model };
  const map = cluster._options?.nodeAddressMap;
  const mapped = typeof map === 'function' ? map(address) : map?.[address];
  return { model, socket: mapped ?? parseAddress(address) };
}
