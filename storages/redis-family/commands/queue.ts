import { atEndOfTurn } from '../../../src/support/end-of-tick.js';
import { ignore } from '../../../src/support/maybe-async.js';
import type { Session } from '../connection/session.js';
import { Batch, type Picker } from './batch.js';
import type { ICommand } from './command.js';

/** How long a busy server goes on gathering calls. A round trip costs both ends as much as ten calls. */
const GATHER_MS = 1;

/**
 * Gathers the calls of one turn of the event loop into one batch for each command, keeping their
 * order on each key, and sends them in one write.
 */
export class Queue {
  /** How many times it has sent. */
  turn = 0;
  /** Whether anything was ever queued. */
  isUsed = false;
  private batches: Batch<unknown, unknown>[] = [];
  private last: (() => void) | undefined = undefined;
  private isDue = false;
  private dueSince = 0;
  /** How many calls are queued, how many were at the end of the last turn, and how many went last. */
  private calls = 0;
  private callsSeen = 0;
  private callsSent = 0;

  /** `prepare` is called before sending. The batches are held if it gives a promise. */
  constructor(
    readonly session: Session,
    private readonly prepare: () => Promise<unknown> | undefined,
  ) {}

  /** Queues `items`, and resolves to their results, or to what `pick` makes of them, which saves a promise. */
  add<I, R, T = R[]>(
    command: ICommand<I, R>,
    items: I[],
    pick: Picker<R, T> = (all, start) => all.slice(start, start + items.length) as T,
    onFailure?: () => void,
  ): Promise<T> {
    if (items.length === 0) return Promise.resolve(pick([], 0));
    this.calls++;
    return this.batchFor(command, items).add(items, pick, onFailure);
  }

  /** Has `send` called right behind this turn's batches. A turn has room for one such function. */
  sendLast(send: () => void): void {
    this.last = send;
    this.schedule();
  }

  /** The latest batch of `command`, unless joining it would overtake a call on the same key. */
  private batchFor<I, R>(command: ICommand<I, R>, items: I[]): Batch<I, R> {
    const { batches } = this;
    let index = batches.length - 1;
    while (index >= 0 && batches[index].command !== command) index--;
    for (let later = index + 1; index >= 0 && later < batches.length; later++) {
      if (items.some((item) => batches[later].touches(command.keyOf(item)))) index = -1;
    }
    if (index < 0) index = batches.push(new Batch<unknown, unknown>(this.session, command)) - 1;
    this.schedule();
    return batches[index] as Batch<I, R>;
  }

  private schedule(): void {
    if (this.isDue) return;
    this.isDue = this.isUsed = true;
    this.dueSince = performance.now();
    atEndOfTurn(this.gather);
  }

  /** While short turns keep bringing calls, it waits for the next. A lone caller never waits. */
  private readonly gather = (): void => {
    const isBusy = this.calls > this.callsSeen && Math.max(this.calls, this.callsSent) > 1;
    this.callsSeen = this.calls;
    if (isBusy && performance.now() < this.dueSince + GATHER_MS) atEndOfTurn(this.gather);
    else this.flush();
  };

  private readonly flush = (): void => {
    let failure: { error: unknown } | undefined;
    try {
      const held = this.prepare();
      if (held) return void held.then(this.flush, ignore);
    } catch (error) {
      failure = { error };
    }
    const { batches, last, session } = this;
    this.batches = [];
    this.last = undefined;
    this.isDue = false;
    this.callsSent = this.calls;
    this.calls = this.callsSeen = 0;
    this.turn++;
    session.link.inOneWrite(() => {
      for (const batch of batches) {
        if (failure) batch.fail(failure.error);
        else batch.send();
      }
      last?.();
    });
  };
}
