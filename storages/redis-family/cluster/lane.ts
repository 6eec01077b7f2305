// Calls on one key must take effect in the order in which they were made. One connection keeps that
// order, but a redirect breaks it: while a command is on its second try, a later one can arrive at
// the right server first, and a set then undoes the delete that followed it. The clients retry each
// command by itself, so their redirects are not used.
//
// Instead, the commands of a slot share a lane. As a rule they are all sent at once to one server,
// and answered in order. Anything else starts a detour: the lane waits for the replies that are due,
// discards those behind the trouble, and goes on one at a time. Every command here is safe to repeat.
import { CachePartialOutageError, messageOf } from '../../../src/support/errors.js';
import type { INode } from '../clients/driver.js';
import { isReply } from '../errors.js';
import type { Nodes } from './nodes.js';
import { chase, firstKeyOf, isRedirect, type ISlotCommand } from './redirects.js';

/** After a redirect, commands go one at a time for this long, as more are likely to follow. */
const CAUTION_MS = 100;
/** An older command is not repeated: its caller has given up, and it could undo a newer write. */
const REPEAT_WITHIN_MS = 2000;

const CONNECTION_LOST = /closed|disconnect|ECONNRESET|EPIPE/i;

interface IQueued {
  request: ISlotCommand;
  resolve(reply: unknown): void;
  reject(error: unknown): void;
  sentAt: number | undefined;
  /** Resolves when its first try is over. */
  tried: Promise<void> | undefined;
}

/** The unanswered commands of one slot. */
export class Lane {
  /** Settles when every command that has been added so far has. */
  last: Promise<unknown> | undefined;
  private readonly queue: IQueued[] = [];
  /** The server that the commands are sent to. */
  private node: INode | undefined;
  private isOnDetour = false;
  private redirectedAt = -Infinity;

  constructor(
    private readonly nodes: Nodes,
    private readonly slot: number,
    private readonly onEmpty: () => void,
  ) {}

  /** How many commands are unanswered. */
  get length(): number {
    return this.queue.length;
  }

  /** Sends a command behind all earlier ones. */
  add(request: ISlotCommand): Promise<unknown> {
    return (this.last = new Promise((resolve, reject) => {
      const queued = { request, resolve, reject, sentAt: undefined, tried: undefined };
      this.queue.push(queued);
      this.dispatch(queued);
    }));
  }

  private get isCautious(): boolean {
    return performance.now() < this.redirectedAt + CAUTION_MS;
  }

  /** A failure to find the owner is left for `chaseFirst` to meet and report. */
  private owner(): INode | undefined {
    try {
      return this.nodes.ownerOf(this.slot);
    } catch {
      return undefined;
    }
  }

  private dispatch(queued: IQueued): void {
    if (this.isOnDetour) return;
    const node = this.owner();
    if (!node || node !== (this.node ??= node)) return void this.detour();
    const { command, args, asBytes } = queued.request;
    queued.sentAt = performance.now();
    queued.tried = this.nodes.send(node, command, args, asBytes).then(
      (reply) => this.settle(queued, queued.resolve, reply),
      (error: unknown) =>
        this.shouldRepeat(queued, error)
          ? void this.detour()
          : this.settle(queued, queued.reject, error),
    );
  }

  /** An answer counts only if every earlier one did. Those may be a few callbacks behind it. */
  private settle(
    queued: IQueued,
    tell: (answer: unknown) => void,
    answer: unknown,
  ): Promise<void> | undefined {
    const { queue } = this;
    if (queued !== queue[0]) {
      const { tried } = queue[queue.indexOf(queued) - 1];
      return tried!.then(() =>
        queued === queue[0] ? this.settle(queued, tell, answer) : undefined,
      );
    }
    queue.shift();
    tell(answer);
    if (queue.length === 0) this.onEmpty();
    return undefined;
  }

  private shouldRepeat(queued: IQueued, error: unknown): boolean {
    if (isRedirect(error)) return true;
    const message = messageOf(error);
    if (isReply(error) && !message.startsWith('CLUSTERDOWN')) return false;
    this.nodes.refresh(this.slot, firstKeyOf(queued.request));
    return CONNECTION_LOST.test(message);
  }

  /** Goes one at a time until nothing is left to repeat, and no redirect is recent. */
  private async detour(): Promise<void> {
    if (this.isOnDetour) return;
    const { queue } = this;
    this.isOnDetour = true;
    await Promise.all(queue.map(({ tried }) => tried));
    do {
      await this.chaseFirst().then(queue[0].resolve, queue[0].reject);
      queue.shift();
    } while (queue.length > 0 && (queue[0].sentAt !== undefined || this.isCautious));
    this.isOnDetour = false;
    this.node = undefined;
    if (queue.length === 0) this.onEmpty();
    for (const queued of queue) this.dispatch(queued);
  }

  /** Runs the first command by itself, wherever that leads. */
  private async chaseFirst(): Promise<unknown> {
    const { nodes, slot } = this;
    const [{ request, sentAt = Infinity }] = this.queue;
    if (nodes.map.primaryOf(slot) === undefined) await nodes.map.whenReady();
    // Any primary will redirect a command for a slot that the client has no record of.
    const node = nodes.ownerOf(slot) ?? nodes.at(nodes.candidates()[0]);
    if (performance.now() > sentAt + REPEAT_WITHIN_MS) {
      throw new CachePartialOutageError(`the primary of slot ${slot} changed or did not answer`);
    }
    return chase(nodes, slot, node, request, () => void (this.redirectedAt = performance.now()));
  }
}
