import type { ISweepOptions } from '../../src/storage/coordinator.js';
import { atEndOfTick, hasFakeTimers } from '../../src/support/end-of-tick.js';
import { CacheRefusalError } from '../../src/support/errors.js';
import { Rounds } from '../../src/support/rounds.js';
import type { Broadcast } from './broadcast/broadcast.js';
import type { ICommand } from './commands/command.js';
import { ANONYMOUS, publish, toMessage, type News } from './commands/messages.js';
import type { Queue } from './commands/queue.js';
import { roundTrip } from './commands/reads.js';
import type { IEncodedWrite } from './commands/values.js';
import { invalidating } from './commands/writes.js';
import type { Session } from './connection/session.js';
import { rethrow, sanitize } from './errors.js';
import { OVERTAKEN, replacing, type IReplacement } from './fencing/replacements.js';
import { recordTags } from './fencing/watch.js';
import { SIDE_KEYS } from './key-layout.js';
import { CleanPrefixes } from './sweeps/clean-prefixes.js';
import { sweep } from './sweeps/scan.js';
import { announced, SweepQueue } from './sweeps/sweep-queue.js';

/** Makes one storage's invalidations, and makes them known. */
export class Invalidator {
  /** Resolves when the peers have confirmed every invalidation so far; `undefined` if they have. */
  unconfirmed: Promise<void> | undefined = undefined;
  /** Under `waitForPeers`, asks the peers to confirm invalidations. Those of one tick share a request. */
  private readonly confirmations: Rounds<News[], void> | undefined;
  private readonly session: Session;
  private readonly ownWrites: ICommand<IEncodedWrite, string>;
  private readonly directWrites: ICommand<IEncodedWrite, string>;
  private readonly replacements: ICommand<IReplacement, string>;
  private readonly sweeps: SweepQueue;
  private readonly cleanPrefixes: CleanPrefixes;

  constructor(
    private readonly queue: Queue,
    private readonly broadcast: Broadcast,
  ) {
    this.session = queue.session;
    this.ownWrites = invalidating(this.senderOf(false));
    this.directWrites = invalidating(this.senderOf(true));
    this.replacements = replacing(this.senderOf(false));
    if (this.session.settings.waitForPeers) {
      const endOfTick = (): Promise<void> => new Promise(atEndOfTick);
      this.confirmations = new Rounds(endOfTick, (all) => broadcast.askPeers(all.flat()));
    }
    this.sweeps = new SweepQueue(queue);
    this.cleanPrefixes = new CleanPrefixes(this.session);
  }

  /** Sets or deletes keys. */
  async write(writes: IEncodedWrite[], isDirectWrite: boolean): Promise<void> {
    const { queue } = this;
    const command = isDirectWrite ? this.directWrites : this.ownWrites;
    const errors = await queue.add(command, writes);
    // One server records a tag and deletes its version in one step. Elsewhere the record comes between
    // two deletes. A load that starts watching after it then finds the version gone and the message
    // sent, and one that was checked before it loses the version that it was stamped with.
    if (this.session.isSpread && writes.some(({ isTag }) => isTag)) {
      const tags = writes.filter(({ isTag }) => isTag);
      const records = tags.map(({ key }) => ({ key, tagKey: key }));
      await queue.add(recordTags, records);
      await queue.add(command, tags);
    }
    if (this.confirmations) await this.confirm(this.newsOf(writes, isDirectWrite));
    throwFirst(errors);
  }

  /** Writes the values whose leases hold, deletes the others, and tells which were stored. */
  async replace(writes: IReplacement[]): Promise<boolean[]> {
    const results = await this.queue.add(this.replacements, writes);
    if (this.confirmations) void this.confirm(this.newsOf(writes, false));
    throwFirst(results.filter((result) => result !== OVERTAKEN));
    return writes.map(({ data }, index) => data !== undefined && results[index] === '');
  }

  /** Deletes every key under `prefixes`. */
  async deleteByPrefixes(
    prefixes: string[],
    isDirectWrite: boolean,
    onProgress?: () => void,
    options?: ISweepOptions,
  ): Promise<void> {
    if (prefixes.length === 0) return;
    this.checkOwns(prefixes);
    const { session } = this;
    const sender = this.senderOf(isDirectWrite);
    const sweepAll = (): Promise<void> => this.sweeps.add({ prefixes, sender, onProgress });
    let wasSwept = true;
    if (options?.isCoveredByTag) {
      await roundTrip(this.queue);
      onProgress?.();
      wasSwept = await this.cleanPrefixes.sweepUnlessClean(prefixes[0], sweepAll);
    } else await sweepAll();
    if (sender === undefined) return;
    const news = announced(prefixes).map((prefix) => ({ from: sender, prefix }));
    if (!wasSwept) await publish(session, toMessage(session, news[0])).catch(rethrow);
    await this.confirm(news);
  }

  /** See `IFencing.revoke`. */
  async endLeasesUnder(prefix: string, onProgress?: () => void): Promise<void> {
    await roundTrip(this.queue);
    onProgress?.();
    await sweep(this.session, SIDE_KEYS, prefix, onProgress).catch(rethrow);
  }

  private checkOwns(prefixes: string[]): void {
    const { keyPrefix, ownsDatabase } = this.session.settings;
    if (keyPrefix !== '' || ownsDatabase || !prefixes.includes('')) return;
    throw new CacheRefusalError(
      "tiercache: with keyPrefix '', clear() would remove keys that this cache did not write. " +
        'Set a keyPrefix, or ownsDatabase: true if the database holds nothing else.',
    );
  }

  /** Whose name an invalidation is published in; nobody's with `broadcast: false`. */
  private senderOf(isDirectWrite: boolean): string | undefined {
    return isDirectWrite && this.session.settings.broadcast ? ANONYMOUS : this.broadcast.sender;
  }

  private newsOf(writes: IEncodedWrite[], isDirectWrite: boolean): News[] {
    const keys = writes.map(({ key }) => key);
    return keys.length > 0 ? [{ from: this.senderOf(isDirectWrite)!, keys }] : [];
  }

  /** A strategy waits for the peers by itself, outside its deadline. A direct write waits here. */
  private confirm(news: News[]): Promise<void> | undefined {
    if (!this.confirmations || news.length === 0 || hasFakeTimers()) return undefined;
    const all = Promise.allSettled([this.unconfirmed, this.confirmations.add(news)]).then(() => {
      if (this.unconfirmed === all) this.unconfirmed = undefined;
    });
    this.unconfirmed = all;
    return news[0].from === ANONYMOUS ? all : undefined;
  }
}

function throwFirst(errors: string[]): void {
  const error = errors.find(Boolean);
  if (error) throw sanitize(error);
}
