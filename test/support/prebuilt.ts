// Where to find the bundles that prebuild.ts makes.
import { join, relative, resolve } from 'node:path';
import { ENTRIES } from '../../scripts/entries.mjs';
import { ROOT } from '../../scripts/setup.mjs';

/** The source of each entry point, by the name that users import. */
export const PUBLIC_ENTRIES: Record<string, string> = Object.fromEntries(
  Object.entries(ENTRIES).map(([name, file]) => [
    name === 'index' ? 'tiercache' : `tiercache/${name}`,
    join(ROOT, file),
  ]),
);

/** The source file that an import in `folder` names, if it is one of the library's. */
export function libraryFile(specifier: string, folder: string): string | undefined {
  if (!specifier.startsWith('.')) return PUBLIC_ENTRIES[specifier];
  const file = resolve(folder, specifier).replace(/\.js$/, '.ts');
  return /^(src|storages)[\\/]/.test(relative(ROOT, file)) ? file : undefined;
}

/** The bundle of a source file, if this run has bundles. */
export function prebuilt(file: string): string | undefined {
  const folder = process.env.PREBUILT_FOLDER;
  return folder && join(folder, relative(ROOT, resolve(ROOT, file))).replace(/\.ts$/, '.mjs');
}
