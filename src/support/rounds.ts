import { isThenable, type MaybePromise } from './maybe-async.js';

/** Does one piece of work for all who ask before it starts. Later callers share the next round. */
export class Rounds<Item, Result> {
  /** The round that has yet to start. */
  next: { items: Item[]; result: Promise<Result> } | undefined = undefined;
  /** Resolves when the latest round has ended, well or badly; `undefined` if it has. */
  latest: Promise<void> | undefined = undefined;

  constructor(
    /** What a new round waits for, given `latest`. With nothing to wait for, it runs at once. */
    private readonly startsAfter: (latest?: Promise<void>) => Promise<unknown> | undefined,
    private readonly run: (items: Item[]) => MaybePromise<Result>,
  ) {}

  /** The result of the next round to start, which is given `item` among others. */
  add(item: Item): MaybePromise<Result> {
    if (this.next) {
      this.next.items.push(item);
      return this.next.result;
    }
    const items = [item];
    const start = this.startsAfter(this.latest);
    const run = (): MaybePromise<Result> => {
      this.next = undefined;
      return this.run(items);
    };
    const result = start ? start.then(run, run) : run();
    if (!isThenable(result)) return result;
    if (start) this.next = { items, result };
    // It does not wait for earlier rounds, or one that hangs would keep all later ones in memory.
    const onEnd = (): void => {
      if (this.latest === ended) this.latest = undefined;
    };
    const ended = (this.latest = result.then(onEnd, onEnd));
    return result;
  }
}
