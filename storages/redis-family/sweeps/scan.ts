import { CacheRefusalError } from '../../../src/support/errors.js';
import type { Send } from '../clients/driver.js';
import { tour } from '../cluster/tour.js';
import { isForbidden, sanitize } from '../errors.js';
import { SIDE_KEYS, type INameFamily } from '../key-layout.js';
import { perform } from '../commands/batch.js';
import { invalidating, unlinkNames } from '../commands/writes.js';
import { checkScanCoverage } from './scan-check.js';
import type { Session } from '../connection/session.js';

const PAGE_SIZE = '1000';

/** Each server to scan. On a Cluster, which comes next depends on how slots moved meanwhile. */
async function* serversOf(session: Session): AsyncGenerator<Send> {
  const { cluster } = session.link;
  if (!cluster) return yield (command, args) => session.send(command, args);
  // A write that is being redirected could land behind the scan.
  await cluster.settled();
  yield* tour(cluster.nodes, (reason) => session.lack('cluster nodes', reason));
}

function refuseIfForbidden(error: unknown): never {
  if (!isForbidden(error)) throw error;
  throw new CacheRefusalError(
    `tiercache: clear(), deleteByPrefix() and keys() need SCAN, which the server refuses (${sanitize(error).message}). Delete by key or by tag instead.`,
  );
}

/** Each page of the names that match `pattern`. */
async function* pages(session: Session, pattern: string): AsyncGenerator<string[]> {
  for await (const send of serversOf(session)) {
    let cursor = '0';
    do {
      const reply = send('scan', [cursor, 'match', pattern, 'count', PAGE_SIZE]);
      const [next, found] = (await reply.catch(refuseIfForbidden)) as [string, string[]];
      cursor = next;
      yield found;
    } while (cursor !== '0');
  }
}

/** Each page of a family's names under `prefix`, from every primary. A page may be empty. */
export async function* scan(
  session: Session,
  family: INameFamily,
  prefix: string,
): AsyncGenerator<{ key: string; name: string }[]> {
  const { layout } = session;
  yield* checkScanCoverage(session, (pattern) => pages(session, pattern));
  for await (const found of pages(session, layout.pattern(family, prefix))) {
    yield found.flatMap((name) => layout.match(family, prefix, name) ?? []);
  }
}

const deleteWithLeases = invalidating(undefined);

/**
 * Removes a family's names under `prefix` whose keys it `accepts`, calling `onProgress` after each
 * answer. Unless the family is `SIDE_KEYS`, each key found loses its value, leases and lock.
 */
export async function sweep(
  session: Session,
  family: INameFamily,
  prefix: string,
  onProgress?: () => void,
  accepts?: (key: string) => boolean,
): Promise<void> {
  for await (const found of scan(session, family, prefix)) {
    onProgress?.();
    const page = accepts ? found.filter(({ key }) => accepts(key)) : found;
    if (page.length === 0) continue;
    if (family !== SIDE_KEYS) {
      // A renewal may have leased the key and read its value since the leases were swept.
      const deletes = page.map(({ key }) => ({ key, data: undefined, lifetime: 0 }));
      await perform(session, deleteWithLeases, deletes);
    } else {
      await perform(
        session,
        unlinkNames,
        page.map(({ name }) => name),
      );
    }
    onProgress?.();
  }
}
