import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defineConfig, type Plugin, type ViteUserConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';
import { libraryFile, prebuilt } from './test/support/prebuilt.js';

// An import would first search the whole compiler for the names that it exports.
const ts: typeof import('typescript') = createRequire(import.meta.url)('typescript');

const inProject = (path: string) => fileURLToPath(new URL(path, import.meta.url));

const MAY_HAVE_DECORATOR = /(^|[\s(])@/;

/** Vitest cannot compile standard decorators, so TypeScript compiles the tests in either dialect. */
export function decoratorDialect(experimentalDecorators: boolean): Plugin {
  return {
    name: 'decorator-dialect',
    enforce: 'pre',
    transform(source, fileName) {
      if (!fileName.startsWith(inProject('test/')) || !fileName.endsWith('.ts')) return;
      if (!MAY_HAVE_DECORATOR.test(source)) return;
      const { outputText, sourceMapText } = ts.transpileModule(source, {
        fileName,
        compilerOptions: {
          target: ts.ScriptTarget.ES2022,
          module: ts.ModuleKind.ESNext,
          sourceMap: true,
          experimentalDecorators,
        },
      });
      return { code: outputText.replace(/\/\/# sourceMappingURL=.*$/, ''), map: sourceMapText };
    },
  };
}

/** Leads imports of the library to its bundle, which Node loads by itself, or else to its source. */
export const library: Plugin = {
  name: 'library',
  enforce: 'pre',
  resolveId(specifier, importer) {
    const file = importer && libraryFile(specifier, dirname(importer));
    return file && (prebuilt(file) ?? file);
  },
};

/** Vitest starts with the largest files. These are small but long, and would end up running alone. */
const LONGEST =
  /test\/(model\/|strategy\/good-guest|storages\/redis\/peers|compat\/(install|toolchains))/;

class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const rank = ({ moduleId }: TestSpecification) => (LONGEST.test(moduleId) ? 0 : 1);
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

export const ALL_TESTS = ['test/**/*.test.ts'];
/** The compatibility matrix has a configuration of its own. */
export const NOT_TESTS = ['test/compat/**', '**/node_modules/**'];

export const common = {
  // Most tests of servers only wait, so vitest's one worker fewer than cores leaves cores idle.
  maxWorkers: availableParallelism() + 1,
  sequence: { sequencer: LongestFirst },
  testTimeout: 30_000,
  hookTimeout: 60_000,
  reporters: ['default', './scripts/failure-reporter.mjs'],
  execArgv: ['--expose-gc'],
  globalSetup: ['test/support/global-setup.ts', 'test/support/prebuild.ts'],
} satisfies ViteUserConfig['test'];

export default defineConfig({
  plugins: [library],
  test: {
    ...common,
    projects: [
      {
        extends: true,
        plugins: [decoratorDialect(true)],
        test: {
          name: 'main',
          include: ALL_TESTS,
          exclude: [...NOT_TESTS, 'test/soak/**'],
        },
      },
      {
        extends: true,
        plugins: [decoratorDialect(false)],
        test: {
          name: 'standard-decorators',
          include: ['test/decorators/*.test.ts'],
          exclude: ['**/*.legacy.test.ts'],
        },
      },
      {
        // A soak fills every core and counts what happens in a fixed time, so it runs alone.
        extends: true,
        test: {
          name: 'soak',
          include: ['test/soak/*.test.ts'],
          maxWorkers: 1,
          sequence: { groupOrder: 1 },
        },
      },
    ],
  },
});
