import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/compat/*.test.ts'],
    globalSetup: 'test/compat/pack.ts',
    reporters: ['default', './scripts/failure-reporter.mjs'],
    testTimeout: 300_000,
    hookTimeout: 300_000,
  },
});
