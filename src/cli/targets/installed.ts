import { createRequire } from 'node:module';
import { resolve } from 'node:path';

/**
 * Loads the first of `names` that the current folder's project has, or else that is installed
 * beside the CLI, which may be a global install.
 */
export function loadInstalled<T>(names: string[], purpose: string): { name: string; module: T } {
  for (const load of [createRequire(resolve('package.json')), createRequire(import.meta.url)]) {
    for (const name of names) {
      try {
        load.resolve(name);
      } catch {
        continue;
      }
      return { name, module: load(name) as T };
    }
  }
  const [first, ...others] = names;
  const alternatives = others.length > 0 ? ` (or ${others.join(', or ')})` : '';
  throw new Error(`no ${purpose} client is installed. Run: npm install ${first}${alternatives}`);
}
