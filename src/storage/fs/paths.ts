import { mkdirSync, readlinkSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';

/** An error handler that gives `undefined` for these codes and throws any other error again. */
export function tolerate(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (codes.includes((error as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw error;
  };
}

/** The file that `path` stands for, even through a link whose target does not exist yet. */
export function followLinks(path: string): string {
  try {
    return realpathSync(path);
  } catch (error) {
    tolerate('ENOENT')(error);
  }
  let target: string;
  try {
    target = readlinkSync(path);
  } catch {
    return path;
  }
  return followLinks(resolve(realpathSync(dirname(path)), target));
}

/** Makes the file, as `{}`, and its folders, unless it is there. */
export function ensureFile(path: string): void {
  const found = statSync(path, { throwIfNoEntry: false });
  if (found?.isFile()) return;
  if (found) throw new Error(found.isDirectory() ? 'it is a folder' : 'it is not a regular file');
  const target = followLinks(path);
  mkdirSync(dirname(target), { recursive: true });
  try {
    writeFileSync(target, '{}', { flag: 'wx' });
  } catch (error) {
    tolerate('EEXIST')(error);
  }
}
