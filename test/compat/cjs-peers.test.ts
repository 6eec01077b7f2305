import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { beforeAll, expect, inject, it, onTestFinished } from 'vitest';
import { createApp, runIn, type App } from './app.js';

const USE_PEER = "new (require('tiercache/storages/lru').LRUStorage)({ max: 1 }).name";

let app: App;
beforeAll(async () => void (app = await createApp([inject('tarball'), 'lru-cache@11'])));

// As under jsdom or in an Electron window.
it.each(['about:blank', 'http://localhost/'])(
  'finds a peer beside a document at %s',
  async (url) => {
    const script = `globalThis.document = { baseURI: '${url}' }; ${USE_PEER}`;
    expect(await app.node('--print', script)).toMatch(/lru/);
  },
);

it('finds a peer from a folder whose name is special in a URL', async () => {
  const moved = `${app.folder} C# 100% sure?`;
  renameSync(app.folder, moved);
  onTestFinished(() => renameSync(moved, app.folder));
  expect(await runIn(moved, process.execPath, ['--print', USE_PEER])).toMatch(/lru/);
});

it('finds a peer from an app that was bundled to CommonJS', async () => {
  const contents = `import { LRUStorage } from 'tiercache/storages/lru';
    console.log(new LRUStorage({ max: 1 }).name)`;
  await build({
    stdin: { contents, resolveDir: app.folder },
    outfile: join(app.folder, 'bundle.cjs'),
    bundle: true,
    platform: 'node',
    logLevel: 'error',
  });
  expect(await app.node('bundle.cjs')).toMatch(/lru/);
});
