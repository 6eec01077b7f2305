import { atEndOfTurn } from '../../../src/support/end-of-tick.js';
import { ignore } from '../../../src/support/maybe-async.js';
import { commonPrefix, PrefixMap } from '../../../src/support/prefixes.js';
import { randomId } from '../../../src/support/random-id.js';
import { repeat } from '../../../src/support/repeat.js';
import { Rounds } from '../../../src/support/rounds.js';
import type { Cancel } from '../../../src/support/timers.js';
import { ANONYMOUS, publish, toMessage } from '../commands/messages.js';
import type { Queue } from '../commands/queue.js';
import { roundTrip } from '../commands/reads.js';
import { rethrow } from '../errors.js';
import { ALL_KEYS, SIDE_KEYS, VALUES, wellFormedStart, type INameFamily } from '../key-layout.js';
import { noteSweep, SWEEP_LIFE_MS } from './running.js';
import { sweep } from './scan.js';

const RENEW_EVERY_MS = SWEEP_LIFE_MS / 3;
/** More prefixes than this are announced as the one that they all start with. */
const MAX_ANNOUNCED = 64;

/** One caller's wish to have prefixes removed. */
export interface ISweepRequest {
  prefixes: string[];
  /** Whose name it is published in, if at all. */
  sender: string | undefined;
  /** Called after each answer from the server, also while it waits for its turn. */
  onProgress: (() => void) | undefined;
}

/** A few prefixes that cover all of `prefixes`, and that survive UTF-8. */
export function announced(prefixes: string[]): string[] {
  const [all, common] = [new Set(prefixes), commonPrefix(prefixes)];
  const few = all.has(common) || all.size > MAX_ANNOUNCED ? [common] : [...all];
  return [...new Set(few.map(wellFormedStart))];
}

/**
 * Removes keys by prefix, one sweep at a time. A sweep that has begun may have passed the keys of a
 * later request, so all that are made meanwhile share the next one.
 */
export class SweepQueue {
  private readonly rounds = new Rounds<ISweepRequest, void>(
    (running) => running ?? new Promise<void>(atEndOfTurn),
    (requests) => this.run(requests).catch(rethrow),
  );

  constructor(private readonly queue: Queue) {}

  /** Resolves when all that is under the request's prefixes now is gone, leases included. */
  async add(request: ISweepRequest): Promise<void> {
    await this.rounds.add(request);
  }

  /** While it runs, a sweep is known in two places: in the roster `!sweeps`, and on the channel. */
  private async run(requests: ISweepRequest[]): Promise<void> {
    const { session } = this.queue;
    const onProgress = (): void => {
      for (const it of [...requests, ...(this.rounds.next?.items ?? [])]) it.onProgress?.();
    };
    const prefixes = requests.flatMap((request) => request.prefixes);
    const doomed = PrefixMap.of(prefixes);
    const pass = (family: INameFamily): Promise<void> =>
      sweep(session, family, commonPrefix(prefixes), onProgress, (key) => doomed.covers(key));
    const { sender } = requests.find((request) => request.sender === ANONYMOUS) ?? requests[0];
    const [id, few] = [randomId(), announced(prefixes)];
    // A sweep does not go through the queue, and must not overtake the writes that are in it.
    await roundTrip(this.queue);
    onProgress();
    let stopRenewing: Cancel = ignore;
    try {
      const isNoted = await noteSweep(session, 'begin', id, few);
      if (isNoted)
        stopRenewing = repeat(RENEW_EVERY_MS, () => noteSweep(session, 'renew', id, few));
      await this.announce(sender, few, { begins: id });
      onProgress();
      // Only on one server does the record keep loads from committing: see `IS_SWEPT`.
      if (!isNoted || session.isSpread) {
        // Leases go first: a load that commits before its lease is found leaves a value to find.
        await pass(SIDE_KEYS);
        await pass(VALUES);
        await noteSweep(session, 'end', id, few);
      } else {
        await pass(ALL_KEYS);
        // If the record lapsed, loads may have committed behind the pass, but no old lease is left.
        if (!(await noteSweep(session, 'end', id, few))) await pass(VALUES);
      }
    } catch (error) {
      noteSweep(session, 'end', id, few).catch(ignore);
      throw error;
    } finally {
      stopRenewing();
    }
    onProgress();
    await this.announce(sender, few, { ends: id });
  }

  private async announce(
    from: string | undefined,
    prefixes: string[],
    mark: object,
  ): Promise<void> {
    const { session } = this.queue;
    if (from === undefined) return;
    const messages = prefixes.map((prefix) => toMessage(session, { from, prefix, ...mark }));
    // Through one primary, or on a Cluster an end could overtake its beginning.
    const slot = session.layout.slotOf(session.layout.sweepsName);
    await Promise.all(messages.map((message) => publish(session, message, slot)));
  }
}
