import { getOrCreate, trim } from '../../../src/support/collections.js';
import { atMost } from '../../../src/support/timers.js';

const MAX_PEERS = 10_000;

interface IPeer {
  /** The last request that it has heard, and so all before it: `Infinity` once it has left. */
  answered: number;
  /** Those who wait for it, in the order of their requests. */
  waits: Set<{ request: number; wake(): void }>;
}

/** What the peers have answered to the numbered requests of one subscription. */
export class Answers {
  /** An answer can arrive before the list of peers does, so every one is noted. */
  private readonly peers = new Map<string, IPeer>();

  /** Resolves when the peer `id` has heard `request`, or else after `ms`. */
  async from(id: string, request: number, ms: number): Promise<void> {
    const { answered, waits } = this.peer(id);
    if (answered >= request) return;
    const wait = { request, wake: (): void => undefined };
    waits.add(wait);
    await atMost(ms, new Promise<void>((wake) => (wait.wake = wake)));
    waits.delete(wait);
  }

  /** The peer `id` has heard `request`. */
  hear(id: string, request: number): void {
    const peer = this.peer(id);
    peer.answered = request;
    for (const wait of peer.waits) {
      if (wait.request > request) return;
      peer.waits.delete(wait);
      wait.wake();
    }
  }

  /** The peers that have heard `request`, and have not left. */
  whoHeard(request: number): string[] {
    return [...this.peers].flatMap(([id, { answered }]) =>
      answered >= request && answered < Infinity ? id : [],
    );
  }

  private peer(id: string): IPeer {
    trim(this.peers, MAX_PEERS);
    return getOrCreate(this.peers, id, () => ({ answered: 0, waits: new Set() }));
  }
}
