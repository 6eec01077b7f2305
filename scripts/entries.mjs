import { readdirSync } from 'node:fs';

const storages = readdirSync(new URL('../storages', import.meta.url))
  .filter((file) => file.endsWith('.ts'))
  .map((file) => [`storages/${file.slice(0, -3)}`, `storages/${file}`]);

/** The source of each entry point of the package, by its name in dist. */
export const ENTRIES = {
  index: 'src/index.ts',
  testing: 'src/testing/index.ts',
  otel: 'src/telemetry/otel.ts',
  nestjs: 'src/nestjs/index.ts',
  service: 'src/service/index.ts',
  postgres: 'src/postgres/index.ts',
  ...Object.fromEntries(storages),
};
