// A server delivers messages in the order in which they were published. So a process that has heard
// a ping of its own has heard every invalidation from before it. In a Cluster that order holds for
// each primary alone, and a ping takes every one of them.
import { trim } from '../../../src/support/collections.js';
import type { MaybePromise } from '../../../src/support/maybe-async.js';
import { foregroundTimer } from '../../../src/support/timers.js';
import type { Queue } from '../commands/queue.js';
import type { Session } from '../connection/session.js';
import { slotOnEachWorkingPrimary } from '../connection/primaries.js';
import type { IPing } from '../fencing/fence.js';

const WAIT_MS = 250;
const MAX_UNHEARD = 1000;
const LOST: IPing = { wait: () => false };

/** A ping on its way. */
class Ping implements IPing {
  /** How many of its copies are still to be heard. */
  unheard = 0;
  sentAt = 0;
  private outcome: MaybePromise<boolean> | undefined;
  private onEnd: ((isHeard: boolean) => void) | undefined;

  constructor(private readonly pings: Pings) {}

  wait(): MaybePromise<boolean> {
    if (this.outcome === undefined && this.pings.isLagging) return false;
    return (this.outcome ??= new Promise((resolve) => {
      const cancel = foregroundTimer(WAIT_MS, () =>
        // After a stall, timers run before sockets are read.
        setImmediate(() => {
          if (typeof this.outcome !== 'boolean') this.pings.isLagging = true;
          resolve(false);
        }),
      );
      this.onEnd = (isHeard) => {
        cancel();
        resolve(isHeard);
      };
    }));
  }

  end(isHeard: boolean): void {
    this.outcome = isHeard;
    this.onEnd?.(isHeard);
  }
}

/** Finds out whether a subscription has caught up with what was published. */
export class Pings {
  /** Nobody waits for pings while they are late, so a silent subscription delays one turn's loads. */
  isLagging = false;
  private isOpen = false;
  private readonly unsent = new Map<Queue, Ping>();
  private readonly unheard = new Map<number, Ping>();
  private count = 0;
  private lastSentAt = -Infinity;

  constructor(private readonly channel: string) {}

  /** A ping behind all that `queue` holds. It is lost at once if it could not be heard in time. */
  behind(queue: Queue): IPing {
    const unsent = this.unsent.get(queue);
    if (unsent) return unsent;
    const isLate = this.isLagging && performance.now() < this.lastSentAt + WAIT_MS;
    if (!this.isOpen || isLate || queue.session.link.state() !== 'ready') return LOST;
    const ping = new Ping(this);
    this.unsent.set(queue, ping);
    queue.sendLast(() => {
      this.unsent.delete(queue);
      this.send(queue.session, ping);
    });
    return ping;
  }

  /** One copy of the ping with this number has arrived. */
  hear(number: number): void {
    const ping = this.unheard.get(number);
    if (!ping || --ping.unheard > 0) return;
    this.unheard.delete(number);
    if (this.isLagging && performance.now() < ping.sentAt + WAIT_MS) this.isLagging = false;
    ping.end(true);
  }

  /** The subscription has come up, or gone down with the pings that were on their way. */
  reset(isOpen: boolean): void {
    this.isOpen = isOpen;
    this.isLagging = false;
    for (const ping of this.unheard.values()) ping.end(false);
    this.unheard.clear();
  }

  /** Publishes `ping` through each primary. */
  private send(session: Session, ping: Ping): void {
    const slots = slotOnEachWorkingPrimary(session.link);
    if (!this.isOpen || slots.length === 0) return ping.end(false);
    const number = ++this.count;
    const fail = (): void => void (this.unheard.delete(number) && ping.end(false));
    ping.unheard = slots.length;
    ping.sentAt = this.lastSentAt = performance.now();
    trim(this.unheard.set(number, ping), MAX_UNHEARD, (old) => old.end(false));
    for (const slot of slots) {
      session.send('publish', [this.channel, `{"ping":${number}}`], slot).catch(fail);
    }
  }
}
