import type { ICacheEntry } from '../../storage/contract.js';
import type { ICoordinatedWrite } from '../../storage/coordinator.js';
import { isEntry } from '../../storage/shapes.js';
import { andThen, ignore, isThenable, type MaybePromise } from '../../support/maybe-async.js';
import { randomId } from '../../support/random-id.js';
import { endOf, metaOf } from '../entry.js';
import type { Deadline } from './deadline.js';
import type { Guard } from './guard.js';
import { tagClock } from './tag-log.js';

/** Claims that are made together. */
interface IRound {
  tagKeys: Set<string>;
  lifetime: number;
  versions: Promise<Map<string, string>>;
}

/**
 * A tag has a random version in each storage, and an entry is stamped with the versions of its
 * tags. Invalidating deletes the version, so it is one write however many entries there are, and
 * a version that is lost makes misses, since no later one can equal it.
 */
export class TagVersions {
  private running: Promise<unknown> | undefined;
  private nextRound: IRound | undefined;

  constructor(private readonly guard: Guard) {}

  /** The version under each key, if there is one. */
  read(tagKeys: string[]): MaybePromise<unknown[]> {
    const { coordinator } = this.guard.driver;
    if (coordinator) return this.guard.read(tagKeys, (keys) => coordinator.readTags(keys));
    return andThen(this.readRecords(tagKeys), (records) => records.map((it) => it?.content));
  }

  /** The version under each key, made if missing and kept for at least `lifetime` milliseconds. */
  claim(
    tagKeys: string[],
    lifetime: number,
    deadline: Deadline,
  ): MaybePromise<Map<string, string>> {
    const { coordinator } = this.guard.driver;
    if (coordinator) {
      return coordinator
        .claimTags(tagKeys, lifetime)
        .then((versions) => new Map(tagKeys.map((key, i) => [key, versions[i]])));
    }
    if (!this.running) return this.start(tagKeys, lifetime, deadline);
    // Two claims at once would each make a version, and the loser's entries would be misses.
    const round: IRound = (this.nextRound ??= {
      tagKeys: new Set(),
      lifetime: 0,
      versions: this.running.then(() => {
        this.nextRound = undefined;
        return this.start([...round.tagKeys], round.lifetime, deadline);
      }),
    });
    for (const key of tagKeys) round.tagKeys.add(key);
    round.lifetime = Math.max(round.lifetime, lifetime);
    return round.versions;
  }

  private start(
    tagKeys: string[],
    lifetime: number,
    deadline: Deadline,
  ): MaybePromise<Map<string, string>> {
    const claimed = deadline.whileProgressing(() => this.renew(tagKeys, lifetime, deadline));
    if (!isThenable(claimed)) return claimed;
    const running = (this.running = claimed.then(ignore, ignore));
    void running.then(() => {
      if (this.running === running && !this.nextRound) this.running = undefined;
    });
    return claimed;
  }

  private renew(
    tagKeys: string[],
    lifetime: number,
    deadline: Deadline,
  ): MaybePromise<Map<string, string>> {
    const { guard } = this;
    const startedAt = tagClock.ticks;
    return andThen(this.readRecords(tagKeys), (records) => {
      const now = Date.now();
      // Rewriting a version can undo another process's delete of it, so there it is done rarely.
      const kept = Math.ceil(lifetime / 1000) * (guard.driver.isAsync ? 2000 : 1000);
      const versions = new Map<string, string>();
      const writes: ICoordinatedWrite[] = [];
      tagKeys.forEach((key, i) => {
        const record = guard.tagLog.changedSince([key], startedAt) ? undefined : records[i];
        const version = record?.content ?? randomId();
        versions.set(key, version);
        if (record && endOf(record) >= now + lifetime) return;
        writes.push({
          key,
          content: { content: version, meta: metaOf(now, kept) },
          lifetime: kept,
        });
      });
      if (writes.length === 0) return versions;
      return andThen(guard.write(writes, { deadline, isInvalidation: false }), () => versions);
    });
  }

  private readRecords(tagKeys: string[]): MaybePromise<(ICacheEntry<string> | undefined)[]> {
    const { guard } = this;
    const isRecord = (value: unknown): value is ICacheEntry<string> =>
      isEntry(value) && typeof value.content === 'string';
    return andThen(
      guard.read(tagKeys, (keys) => guard.driver.read(keys)),
      (values) => values.map((value) => (isRecord(value) ? value : undefined)),
    );
  }
}
