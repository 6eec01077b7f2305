import { join } from 'node:path';
import { defineConfig } from 'vitest/config';
import { ROOT } from '../../scripts/setup.mjs';
import main, { decoratorDialect, library } from '../../vitest.config.js';

const inBrowserBuild = (file: string) => join(ROOT, 'dist/browser', file);

export default defineConfig({
  test: {
    globalSetup: ['test/compat/pack.ts', 'test/support/prebuild.ts'],
    maxWorkers: main.test.maxWorkers,
    sequence: main.test.sequence,
    reporters: main.test.reporters,
    projects: [
      {
        test: {
          name: 'compat',
          include: ['test/compat/*.test.ts'],
          testTimeout: 300_000,
          hookTimeout: 300_000,
        },
      },
      {
        // The usual tests, on the build whose internal names are shortened. Other entries come from
        // the source, as they come from the build for Node under Jest's jsdom.
        plugins: [library, decoratorDialect(true)],
        resolve: {
          alias: [
            { find: /^tiercache$/, replacement: inBrowserBuild('index.js') },
            { find: 'tiercache/otel', replacement: inBrowserBuild('otel.js') },
            { find: 'tiercache/storages/web', replacement: inBrowserBuild('storages/web.js') },
          ],
        },
        test: {
          name: 'browser-build',
          // Files that need neither AsyncLocalStorage nor FsJsonStorage.
          include: [
            'test/decorators/{cache,cache-key.legacy,classes,evict,multi-cache}.test.ts',
            'test/functions/memoize.test.ts',
            'test/strategy/{invalidation,items,options,otel,other-tags,policies,telemetry}.test.ts',
            'test/storages/{web,keyv,memory/{basics,bytes,tags,conformance}}.test.ts',
            'test/codec/{one-shot,serializer}.test.ts',
            'test/servers/tiered.test.ts',
          ],
          testTimeout: main.test.testTimeout,
          execArgv: main.test.execArgv,
        },
      },
    ],
  },
});
