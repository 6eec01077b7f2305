import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { ROOT } from '../../scripts/setup.mjs';
import { binaryOf, createApp, fixture, TOOLS, type App } from './app.js';
import { compilers, extensionOf, SERVICE_OUTPUT, type ITarget } from './compilers.js';

const nodeOf = (major: number) =>
  join(TOOLS, `node${major}-${process.platform}-${process.arch}/bin/node`);
// Bun's install script moves the binary, where npm lets it run.
const bun = [
  `@oven/bun-${process.platform}-${process.arch.replace('arm64', 'aarch64')}/bin/bun`,
  'bun/bin/bun.exe',
]
  .map((path) => join(TOOLS, path))
  .find(existsSync)!;
const deno = binaryOf('@deno', 'deno');
const targets: ITarget[] = [true, false].flatMap((isLegacy) =>
  (['esm', 'cjs'] as const).map((format) => ({ isLegacy, format })),
);

let app: App;
beforeAll(async () => void (app = await createApp()));

it.each([20, 22, 24])('has Node %i to run on', async (major) => {
  expect(await app.run(nodeOf(major), ['--version'])).toMatch(`v${major}.`);
});

describe.each(Object.keys(compilers))('compiled by %s', (name) => {
  it.each(targets)(
    'as $format (legacy: $isLegacy), it runs on Node 20, 22, 24, Bun and Deno',
    async (target) => {
      const file = `${name}.${extensionOf(target)}`;
      app.write(file, compilers[name](fixture('service.ts'), target));
      for (const runtime of [...[20, 22, 24].map(nodeOf), bun]) {
        expect(await app.run(runtime, [file]), runtime).toBe(SERVICE_OUTPUT);
      }
      const flags = ['--allow-env', '--allow-read', '--cached-only'];
      const env = { DENO_NO_UPDATE_CHECK: '1', DENO_DIR: join(app.folder, '.deno') };
      expect(await app.run(deno, ['run', ...flags, file], env)).toBe(SERVICE_OUTPUT);
    },
  );
});

describe.each([
  ['5.4', join(TOOLS, 'typescript-oldest'), []],
  ['5.9', join(ROOT, 'node_modules/typescript'), []],
  ['6', join(TOOLS, 'typescript-6'), ['--ignoreDeprecations', '6.0']],
])('the declarations, under TypeScript %s with no peer installed,', (_, typescript, flags) => {
  it.each([
    ['node10', 'commonjs', 'ts', true],
    ['node16', 'node16', 'cts', false],
    ['node16', 'node16', 'mts', true],
    ['bundler', 'esnext', 'ts', false],
  ])(
    'check with %s resolution (%s, .%s, legacy: %s)',
    async (resolution, module, extension, isLegacy) => {
      const subpath = "export { RedisIOStorage } from 'tiercache/storages/ioredis';";
      app.write(`typed.${extension}`, `${fixture('service.ts')}\n${subpath}`);
      // The package's declarations are checked, but not TypeScript's own.
      const options = `--noEmit --strict --skipDefaultLibCheck --target es2022 --module ${module} --moduleResolution ${resolution} --experimentalDecorators ${isLegacy}`;
      expect(
        await app.node(
          join(typescript, 'bin/tsc'),
          ...options.split(' '),
          ...flags,
          `typed.${extension}`,
        ),
      ).toBe('');
    },
  );
});
