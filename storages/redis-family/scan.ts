import { VALUES, type INameFamily } from './key-layout.js';
import { perform } from './operation.js';
import { invalidating, unlinkNames } from './operations/writes.js';
import type { Session } from './session.js';

const PAGE_SIZE = '1000';

/** Each page of a family's names under `prefix`, from every primary. A page may be empty. */
export async function* scan(
  session: Session,
  family: INameFamily,
  prefix: string,
): AsyncGenerator<{ key: string; name: string }[]> {
  const { layout, link } = session;
  const filter = ['match', layout.pattern(family, prefix), 'count', PAGE_SIZE];
  for (const send of await link.binding.primaries()) {
    let cursor = '0';
    do {
      const [next, found] = (await send('scan', [cursor, ...filter])) as [string, string[]];
      cursor = next;
      yield found.flatMap((name) => layout.match(family, prefix, name) ?? []);
    } while (cursor !== '0');
  }
}

const deleteWithLeases = invalidating(undefined);

/** Removes a family's names under `prefix`, calling `onProgress` after each answer. */
export async function sweep(
  session: Session,
  family: INameFamily,
  prefix: string,
  onProgress?: () => void,
): Promise<void> {
  for await (const page of scan(session, family, prefix)) {
    onProgress?.();
    if (page.length === 0) continue;
    if (family === VALUES) {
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
