import { ignore, isThenable, type MaybePromise } from './maybe-async.js';

/** Does one piece of work for all who ask before it starts. Later callers share the next round. */
export class Rounds<Item, Result> {
  /** Resolves when every round so far has ended, well or badly; `undefined` if all have. */
  pending: Promise<void> | undefined = undefined;
  /** The round that has yet to start. */
  next: { items: Item[]; result: Promise<Result> } | undefined = undefined;

  constructor(
    /** What a new round waits for, given `pending`. With nothing to wait for, it runs at once. */
    private readonly startsAfter: (pending?: Promise<void>) => Promise<unknown> | undefined,
    private readonly run: (items: Item[]) => MaybePromise<Result>,
  ) {}

  /** The result of the next round to start, which is given `item` among others. */
  add(item: Item): MaybePromise<Result> {
    if (this.next) {
      this.next.items.push(item);
      return this.next.result;
    }
    const items = [item];
    const start = this.startsAfter(this.pending);
    const run = (): MaybePromise<Result> => {
      this.next = undefined;
      return this.run(items);
    };
    const result = start ? start.then(run, run) : run();
    if (!isThenable(result)) return result;
    if (start) this.next = { items, result };
    const pending = Promise.all([this.pending, result.then(ignore, ignore)]).then(() => {
      if (this.pending === pending) this.pending = undefined;
    });
    this.pending = pending;
    return result;
  }
}
