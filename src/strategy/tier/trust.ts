import { isEntry, isTagKey, versionedKeyOf } from '../../storage/shapes.js';
import { andThen, ignore, type MaybePromise } from '../../support/maybe-async.js';
import type { IFoundEntry } from '../model/entry.js';
import type { Debts } from './debts.js';
import type { IDoubt, WriteOrder } from './write-order.js';

/**
 * Answers "may this key be believed?" for one storage. It may not while an invalidation of it is
 * on its way, is owed, or could still be undone by an earlier write.
 */
export class Trust {
  /** Only entries made after this time count. */
  private notBefore = 0;

  constructor(
    private readonly order: WriteOrder,
    private readonly debts: Debts,
    /** Called when a read has met a debt. */
    private readonly onDebt: () => void,
    /** The time as the storage's entries tell it. */
    private readonly now: () => number,
  ) {}

  /** Whether all that the storage holds can be believed. */
  get believesAll(): boolean {
    return this.order.doubts === 0 && this.debts.size === 0 && this.notBefore === 0;
  }

  /** Whether what the storage holds under `keys` can be, even if other keys are being invalidated. */
  believes(keys: string[]): boolean {
    return this.believesAll || (this.notBefore === 0 && !keys.some((key) => this.doubtAbout(key)));
  }

  /** Stops believing all that was written until now, as the storage refuses to drop it. */
  distrustOlder(): void {
    this.notBefore = this.now();
  }

  /**
   * Reads with `fetch` the `keys` that may be believed. For another key the answer is a miss, or
   * what `unconfirmed` makes of the value that is on its way.
   */
  read(
    keys: string[],
    fetch: (keys: string[]) => MaybePromise<unknown[]>,
    unconfirmed: (content: unknown) => IFoundEntry | undefined = ignore,
  ): MaybePromise<unknown[]> {
    if (this.believes(keys)) return fetch(keys);
    if (keys.some((key) => this.debts.covers(key))) this.onDebt();
    const doubts = keys.map((key) => this.doubtAbout(key));
    const asked = keys.filter((_, i) => !doubts[i] || doubts[i].madeAfter !== undefined);
    return andThen(asked.length > 0 ? fetch(asked) : [], (fetched) => {
      let next = 0;
      return doubts.map((doubt, i) => {
        if (doubt && doubt.madeAfter === undefined) {
          return doubt.content === undefined ? undefined : unconfirmed(doubt.content);
        }
        const value = fetched[next++];
        const madeAfter = Math.max(doubt?.madeAfter ?? 0, this.notBefore);
        // An old version may stay: the entries that were stamped with it are too old themselves.
        if (madeAfter === 0 || (!doubt && isTagKey(keys[i]))) return value;
        return isMadeAfter(value, madeAfter) ? value : undefined;
      });
    });
  }

  private doubtAbout(key: string): IDoubt | undefined {
    // A key's version goes with the key, also where the storage sees to that itself.
    const versioned = versionedKeyOf(key);
    if (this.debts.covers(key) || (versioned !== undefined && this.doubtAbout(versioned)))
      return {};
    return this.order.doubtAbout(key);
  }
}

function isMadeAfter(value: unknown, time: number): boolean {
  if (!isEntry(value) || (value as IFoundEntry).isValueOnly) return false;
  return value.meta !== false && value.meta.createdAt > time;
}
