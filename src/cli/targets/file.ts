import { readFileSync, statSync } from 'node:fs';
import { parseFile } from '../../storage/fs/format.js';

/**
 * Throws unless `path` holds a cache. The storage would create a missing file and set aside one
 * that it cannot read, which is right for an app and wrong for a mistyped path.
 */
export function checkCacheFile(path: string, mayBeMissing: boolean): void {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) {
    if (mayBeMissing) return;
    throw new Error(`there is no file ${path}`);
  }
  if (!stats.isFile()) throw new Error(`${path} is not a file`);
  if (!parseFile(readFileSync(path))) {
    throw new Error(`${path} is not a cache file: it must be one JSON object, in UTF-8 or UTF-16`);
  }
}
