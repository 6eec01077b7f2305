import type { Argument, IClusterMap, IDriver } from '../clients/driver.js';
import { SLOTS } from '../slots.js';
import { Lane } from './lane.js';
import { Nodes } from './nodes.js';
import type { ISlotCommand } from './redirects.js';

/** How many writes may line up for one slot of a primary that does not answer. */
const MAX_STALLED_WRITES = 16;

/** Sends commands through a Cluster client's connections, in order for each slot. */
export class Cluster {
  /** Its servers. */
  readonly nodes: Nodes;
  /** By slot. A `Map` that gained and lost an entry for each command kept the garbage collector busy. */
  private readonly lanes = new Array<Lane | undefined>(SLOTS);

  constructor(map: IClusterMap, connect: IDriver['connect']) {
    this.nodes = new Nodes(map, connect);
  }

  /** Sends a command to the primary of `slot`, or to any if it names no key. */
  send(request: ISlotCommand, slot: number | undefined): Promise<unknown> {
    if (slot === undefined) {
      return this.nodes.sendToAny(request.command, request.args, request.asBytes);
    }
    const { lanes } = this;
    return (lanes[slot] ??= new Lane(this.nodes, slot, () => (lanes[slot] = undefined))).add(
      request,
    );
  }

  /**
   * Throws at once if a command for `name` in `slot` would only wait. One that `canWait` may do so
   * for a reconnect, or behind a write that is stuck: a delete sent there undoes it as it lands.
   */
  checkReachable(slot: number, name: Argument, canWait: boolean): void {
    const node = this.nodes.ownerOf(slot);
    if (!node || this.nodes.works(node.address)) return;
    // A dead primary redirects nobody, so the client would never learn of its successor.
    this.nodes.refresh(slot, name);
    const waiting = this.lanes[slot]?.length ?? 0;
    if (canWait && waiting > 0 && waiting < MAX_STALLED_WRITES) return;
    this.nodes.checkAnswers(node);
    if (!canWait) this.nodes.checkConnected(node);
  }

  /** Resolves when every command that was sent until now has been answered or has failed. */
  settled(): Promise<unknown> {
    return Promise.allSettled(this.lanes.flatMap((lane) => lane?.last ?? []));
  }
}
