// Bundles the library and the fixtures once for a run. Otherwise each test file and each child
// would load some 400 modules one by one, and vitest would put a getter on every call between them.
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build, type BuildOptions, type Plugin } from 'esbuild';
import type { TestProject } from 'vitest/node';
import { withClassNames } from '../../scripts/class-names.mjs';
import { ROOT } from '../../scripts/setup.mjs';
import { libraryFile, prebuilt, PUBLIC_ENTRIES } from './prebuilt.js';

const NOT_SEARCHED = /^(node_modules|clients|compat|types)$/;
const FIXTURE = /([\\/]fixtures[\\/].*|\.fixture\.ts|soak[\\/]worker\.ts)$/;

function filesIn(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return NOT_SEARCHED.test(entry.name) ? [] : filesIn(path);
    return path.endsWith('.ts') ? [path] : [];
  });
}

/** The files of the library that `file` imports, which may be internal ones. */
function libraryImportsOf(file: string): string[] {
  const imports = [...readFileSync(file, 'utf8').matchAll(/^(?:import |\}).*'(\.\.\/.+)';$/gm)];
  return imports.flatMap(([, specifier]) => libraryFile(specifier, dirname(file)) ?? []);
}

/** A fixture uses the one bundled library, and finds files from where its source is. */
const asFixture: Plugin = {
  name: 'as-fixture',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^(tiercache|\.)/ }, ({ path, resolveDir }) => {
      const file = libraryFile(path, resolveDir);
      return file ? { path: pathToFileURL(prebuilt(file)!).href, external: true } : undefined;
    });
    onLoad({ filter: /\.(ts|mjs)$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replaceAll(
        'import.meta.url',
        JSON.stringify(pathToFileURL(path)),
      ),
      loader: 'ts',
    }));
  },
};

/** A global set-up. In watch mode it leaves vitest to follow the sources. */
export default async function prebuild({ config }: TestProject) {
  if (config.watch || process.env.PREBUILT_FOLDER) return undefined;
  // From here, the bundles find the project's packages.
  const parent = join(ROOT, 'node_modules/.cache');
  mkdirSync(parent, { recursive: true });
  const outdir = (process.env.PREBUILT_FOLDER = mkdtempSync(join(parent, 'tiercache-tests-')));
  const options: BuildOptions = {
    outdir,
    outbase: ROOT,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    target: 'node20',
    sourcemap: true,
    ignoreAnnotations: true,
  };
  const files = filesIn(join(ROOT, 'test'));
  const entries = new Set([...Object.values(PUBLIC_ENTRIES), ...files.flatMap(libraryImportsOf)]);
  const fixtures = files.filter((file) => FIXTURE.test(file.slice(ROOT.length)));
  const [{ outputFiles }] = await Promise.all([
    // Shared chunks give every entry the same classes.
    build({ ...options, entryPoints: [...entries], splitting: true, write: false }),
    build({ ...options, entryPoints: fixtures, keepNames: true, plugins: [asFixture] }),
  ]);
  for (const { path, text } of outputFiles) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, withClassNames(text));
  }
  return () => rmSync(outdir, { recursive: true, force: true });
}
