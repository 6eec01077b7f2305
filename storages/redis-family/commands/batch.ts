import type { Session } from '../connection/session.js';
import { sanitize } from '../errors.js';
import { split, type IChunk, type ICommand } from './command.js';

/** Finds one caller's results, which stand in `results` from `start` on, and makes its answer. */
export type Picker<R, T> = (results: R[], start: number) => T | Promise<T>;

/** One caller's share of a batch. */
interface IShare<R> {
  readonly start: number;
  /** How many of its items have no result yet. Negative once it has failed. */
  left: number;
  readonly pick: Picker<R, unknown>;
  readonly onFailure: (() => void) | undefined;
  readonly resolve: (answer: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * The items of one command that go out together. A caller is answered as soon as the chunks with its
 * own items are, so a primary that is down neither fails nor delays the callers of the others.
 */
export class Batch<I, R> {
  private readonly items: I[] = [];
  /** For each item, whose it is and what came of it. */
  private readonly shares: IShare<R>[] = [];
  private readonly results: R[] = [];
  /** Built only when commands of different kinds meet in a turn. */
  private keys: Set<string> | undefined = undefined;
  private indexed = 0;

  constructor(
    private readonly session: Session,
    readonly command: ICommand<I, R>,
  ) {}

  /** Adds one caller's items, at least one, and resolves to what `pick` makes of their results. */
  add<T>(items: I[], pick: Picker<R, T>, onFailure?: () => void): Promise<T> {
    return new Promise<unknown>((resolve, reject) => {
      const start = this.items.length;
      const share = { start, left: items.length, pick, onFailure, resolve, reject };
      for (const item of items) {
        this.items.push(item);
        this.shares.push(share);
      }
    }) as Promise<T>;
  }

  /** Whether one of its items is for `key`. */
  touches(key: string): boolean {
    this.keys ??= new Set();
    while (this.indexed < this.items.length)
      this.keys.add(this.command.keyOf(this.items[this.indexed++]));
    return this.keys.has(key);
  }

  /** Sends the items at `positions`, or else all. */
  send(positions?: number[]): void {
    const { session, command, items } = this;
    this.results.length = items.length;
    try {
      session.adapt();
      for (const chunk of split(session, command, items, positions ?? items.keys()))
        this.sendChunk(chunk);
    } catch (error) {
      this.fail(error, positions);
    }
  }

  /** Fails the callers of the items at `positions`, or else all. */
  fail(error: unknown, positions: Iterable<number> = this.items.keys()): void {
    const safe = sanitize(error);
    for (const at of positions) {
      const share = this.shares[at];
      if (share.left <= 0) continue;
      share.left = -1;
      share.onFailure?.();
      share.reject(safe);
    }
  }

  private sendChunk({ items, positions, slot, name }: IChunk<I>): void {
    const { session, command } = this;
    const { link, unanswered } = session;
    const send = (): Promise<R[]> => {
      link.cluster?.checkReachable(slot!, name!, !command.needsConnection);
      const probing = link.endpoint.probe(session.layout.probeBase, session.settings.sharded);
      const reply = command.send(
        session.isSharded ? session.anchoredAt(name!) : session,
        items,
        slot,
      );
      // A proxy runs a script on the wrong shard and says nothing, so no reply counts before the probe's.
      const adapted = probing?.then(() => session.adapt());
      return adapted ? Promise.allSettled([adapted, reply]).then(() => reply) : reply;
    };
    const sent = unanswered.add(() => this.send(positions));
    const onFailure = (error: unknown): void => {
      if (!unanswered.remove(sent)) return;
      link.endpoint.noteFailure(error);
      this.fail(error, positions);
    };
    try {
      (command.needsConnection ? link.unlessOffline(send) : send()).then((results) => {
        if (unanswered.remove(sent)) positions.forEach((at, i) => this.answer(at, results[i]));
      }, onFailure);
    } catch (error) {
      onFailure(error);
    }
  }

  private answer(at: number, result: R): void {
    const share = this.shares[at];
    this.results[at] = result;
    try {
      if (--share.left === 0) share.resolve(share.pick(this.results, share.start));
    } catch (error) {
      share.reject(error);
    }
  }
}

/** Sends `items` now, and not through the queue. */
export function perform<I, R>(session: Session, command: ICommand<I, R>, items: I[]): Promise<R[]> {
  const batch = new Batch(session, command);
  const results = batch.add(items, (all) => all);
  session.link.inOneWrite(() => batch.send());
  return results;
}
