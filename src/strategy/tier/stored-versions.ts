import type { ICacheEntry } from '../../storage/contract.js';
import type { ICoordinatedWrite } from '../../storage/coordinator.js';
import { isEntry } from '../../storage/shapes.js';
import { andThen, type MaybePromise } from '../../support/maybe-async.js';
import { randomId } from '../../support/random-id.js';
import { Rounds } from '../../support/rounds.js';
import { endOf, metaOf } from '../model/entry.js';
import { invalidations } from '../tags/history.js';
import type { Deadline } from './deadline.js';
import type { Writer } from './writer.js';

/** A wish for the version under each key, made if missing and kept for at least `lifetime` ms. */
interface IClaim {
  readonly keys: string[];
  readonly lifetime: number;
  readonly deadline: Deadline;
}

/** Versions as ordinary entries, for a storage that does not make them itself. */
export class StoredVersions {
  /** Two claims at once would each make a version, and the loser's entries would be misses. */
  readonly claims = new Rounds<IClaim, Map<string, string>>(
    (running) => running,
    (claims) => claims[0].deadline.whileProgressing(() => this.claimAll(claims)),
  );

  constructor(private readonly writer: Writer) {}

  /** The entry of the version under each key, if there is one. */
  read(keys: string[]): MaybePromise<(ICacheEntry<string> | undefined)[]> {
    const { trust, facade } = this.writer;
    const found = trust.read(keys, (asked) => facade.read(asked));
    return andThen(found, (values) => values.map((it) => (isVersion(it) ? it : undefined)));
  }

  private claimAll(claims: IClaim[]): MaybePromise<Map<string, string>> {
    const { writer } = this;
    const keys = [...new Set(claims.flatMap((it) => it.keys))];
    const lifetime = claims.reduce((longest, it) => Math.max(longest, it.lifetime), 0);
    const startedAt = invalidations.count;
    return andThen(this.read(keys), (entries) => {
      const now = Date.now();
      // Rewriting a version can undo another process's delete of it, so there it is done rarely.
      const kept = Math.ceil(lifetime / 1000) * (writer.facade.isAsync ? 2000 : 1000);
      const versions = new Map<string, string>();
      const writes: ICoordinatedWrite[] = [];
      keys.forEach((key, i) => {
        const old = writer.history.changedSince([key], startedAt) ? undefined : entries[i];
        const content = old?.content ?? randomId();
        versions.set(key, content);
        if (old && endOf(old) >= now + lifetime) return;
        writes.push({ key, content: { content, meta: metaOf(now, kept) }, lifetime: kept });
      });
      const plan = { deadline: claims[0].deadline, isInvalidation: false };
      return andThen(writes.length > 0 && writer.write(writes, plan), () => versions);
    });
  }
}

function isVersion(value: unknown): value is ICacheEntry<string> {
  return isEntry(value) && typeof value.content === 'string';
}
