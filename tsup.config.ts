import { defineConfig, type Options } from 'tsup';
import { browserBuild } from './scripts/browser-build/options.js';
import { withClassNames } from './scripts/class-names.mjs';
import { ENTRIES } from './scripts/entries.mjs';

const common: Options = {
  format: ['esm', 'cjs'],
  // Shared chunks give every entry the same classes.
  splitting: true,
  removeNodeProtocol: false,
  // Rollup then writes the CJS. Otherwise each `?.` becomes a helper call, which slows hits.
  treeshake: true,
  // Rollup would warn that each adapter has a default and a named export.
  silent: true,
};

// The shim that tsup offers takes any `document`, such as jsdom's, for a browser, and does not
// escape the path.
const ownUrlInCjs: NonNullable<Options['plugins']>[number] = {
  name: 'own-url-in-cjs',
  renderChunk(code) {
    if (this.format !== 'cjs') return undefined;
    const ownUrl = "require('node:url').pathToFileURL(__filename).href";
    return { code: code.replaceAll('import.meta.url', ownUrl) };
  },
};

const classNames: NonNullable<Options['plugins']>[number] = {
  name: 'class-names',
  renderChunk: (code) => ({ code: withClassNames(code) }),
};

export default defineConfig([
  { ...common, entry: ENTRIES, target: 'node20', plugins: [ownUrlInCjs, classNames] },
  {
    ...common,
    entry: { cli: 'src/cli/main.ts' },
    format: 'esm',
    target: 'node20',
    splitting: false,
  },
  { ...common, ...browserBuild([ownUrlInCjs]) },
]);
