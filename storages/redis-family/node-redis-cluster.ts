import { messageOf } from '../../src/support/errors.js';
import { ignore } from '../../src/support/maybe-async.js';
import { anyOf, type Argument } from './binding.js';
import type { ICommon, INodeClient, IRouting } from './node-redis-types.js';
import { saltFor } from './slots.js';

const SUCCESSOR_CHECK_MS = 1000;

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
  slots: ({ master: IClusterNode } | undefined)[];
  nodeClient(node: IClusterNode): INodeClient | Promise<INodeClient>;
  sendCommand(key: string, isReadonly: false, args: Argument[], options: object): Promise<unknown>;
}

function isDown(node: IClusterNode | undefined): boolean {
  return !node?.connectPromise && (node?.client as ICommon | undefined)?.isReady === false;
}

/**
 * Versions 4 and 5 look at the cluster again only when a node redirects them, which a dead one never
 * does. So once the slot of a dead primary has a new one, a live node is asked for it on purpose.
 */
async function followFailover(cluster: ICluster, slot: number): Promise<void> {
  const dead = cluster.slots[slot]!.master;
  const live = anyOf(cluster.masters.filter((node) => !isDown(node)));
  const probe = ['pttl', saltFor(slot)];
  const client = await cluster.nodeClient(live);
  const reply = await client.sendCommand(probe, {}).then(() => '', messageOf);
  if (!reply.startsWith('MOVED ') || reply.endsWith(` ${dead.address}`)) return;
  const liveSlot = cluster.slots.findIndex((shard) => shard?.master === live);
  await cluster.sendCommand(saltFor(liveSlot), false, probe, {});
}

/** How commands reach the primaries of `cluster`. */
export function clusterRouting(cluster: ICluster): IRouting {
  let checkedAt = -Infinity;
  const isSlotDown = (slot: number): boolean => {
    if (!isDown(cluster.slots[slot]?.master)) return false;
    if (performance.now() >= checkedAt + SUCCESSOR_CHECK_MS) {
      checkedAt = performance.now();
      followFailover(cluster, slot).catch(ignore);
    }
    return true;
  };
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
      // A write waits in the dead node's queue, and fails once the client has dropped that node.
      isSlotDown(slot);
      try {
        return await (await cluster.nodeClient(primary)).sendCommand(args, options);
      } catch (error) {
        if (!/^(MOVED|ASK) /.test(messageOf(error))) throw error;
        // Versions 4 and 5 miscalculate the slot of some keys, but not of a salt.
        return cluster.sendCommand(saltFor(slot), false, args, options);
      }
    },
    primaryOf: (slot) => cluster.slots[slot]?.master.address,
    isSlotDown,
    async nodes() {
      if (cluster.slots.some((_, slot) => isSlotDown(slot)))
        throw new Error('a primary of the cluster is unreachable');
      return Promise.all(cluster.masters.map((node) => cluster.nodeClient(node)));
    },
    anyNode,
  };
}
