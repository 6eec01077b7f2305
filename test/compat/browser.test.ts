import { once } from 'node:events';
import { createServer } from 'node:http';
import { build } from 'esbuild';
import { chromium, type Browser } from 'playwright-core';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { findCommand } from '../../scripts/setup.mjs';
import { HOST } from '../support/servers.js';
import { createApp, fixture, type App } from './app.js';

/** What fixtures/page.ts puts on the page. */
declare const demo;

let app: App;
let browser: Browser;
beforeAll(async () => {
  app = await createApp();
  app.write('page.ts', fixture('page.ts'));
  browser = await chromium.launch({
    executablePath: process.env.CHROMIUM_PATH ?? findCommand('chromium'),
    args: ['--disable-quic', '--disable-background-networking', '--disable-component-update'],
  });
});
afterAll(() => browser?.close());

it.each(['browser', 'react-native'])(
  'under the %s condition, survives a reload and a full quota',
  async (condition) => {
    // On the neutral platform, any import of a Node module fails the build.
    const { outputFiles } = await build({
      absWorkingDir: app.folder,
      entryPoints: ['page.ts'],
      bundle: true,
      minify: true,
      write: false,
      format: 'iife',
      target: 'es2022',
      platform: 'neutral',
      conditions: [condition],
    });
    const server = createServer(({ url }, response) => {
      const isScript = url === '/page.js';
      response.setHeader('content-type', isScript ? 'text/javascript' : 'text/html');
      response.end(isScript ? outputFiles[0].text : '<script src="/page.js"></script>');
    }).listen(0, HOST);
    await once(server, 'listening');
    onTestFinished(() => void server.close().closeAllConnections());
    const page = await browser.newPage();
    const crashes: Error[] = [];
    page.on('pageerror', (error) => crashes.push(error));
    const get = (length: number) =>
      page.evaluate(async (n) => {
        const { at, ids, text } = await demo.api.get(n);
        return {
          isIntact: at.getTime() === 0 && ids.has(1n) && text.length === n,
          loads: demo.loads,
        };
      }, length);

    await page.goto(`http://${HOST}:${server.address().port}/`);
    expect(await get(10)).toEqual({ isIntact: true, loads: 1 });
    await page.reload();
    expect(await get(10)).toEqual({ isIntact: true, loads: 0 });

    const foreign = await page.evaluate(() => {
      let count = 0;
      for (let size = 2 ** 20; size >= 1;) {
        try {
          localStorage.setItem(`foreign ${count}`, 'x'.repeat(size));
          count++;
        } catch {
          size /= 2;
        }
      }
      return count;
    });
    for (let n = 0; n < 2; n++) expect(await get(10_000)).toEqual({ isIntact: true, loads: 1 });
    expect(await page.evaluate(() => demo.errors)).toEqual([expect.stringContaining('"web"')]);
    await page.reload();
    expect(await get(10)).toEqual({ isIntact: true, loads: 0 });
    await page.evaluate(() => demo.cache.clear());
    expect(await page.evaluate(() => localStorage.length)).toBe(foreign);
    expect(crashes).toEqual([]);
  },
);
