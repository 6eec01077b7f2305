import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, inject, it, onTestFinished } from 'vitest';
import { ROOT } from '../../scripts/setup.mjs';
import { freePort, HOST, startRedis } from '../support/servers.js';
import { createApp, userEnv } from './app.js';

it('runs the NestJS example: routes, guards, eviction and a clean shutdown', async () => {
  const [app, redis] = await Promise.all([
    createApp([`tiercache@file:${inject('tarball')}`], join(ROOT, 'examples/nestjs')),
    startRedis(),
  ]);
  onTestFinished(() => redis.stop());
  await app.run('npm', ['run', 'build']);
  const port = await freePort();
  const env = { ...userEnv, PORT: `${port}`, REDIS_URL: `redis://${HOST}:${redis.port}` };
  const server = spawn(process.execPath, ['dist/main.js'], {
    cwd: app.folder,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  onTestFinished(() => void server.kill('SIGKILL'));
  const exited = once(server, 'exit');
  expect(String(await Promise.race([once(server.stdout, 'data'), exited]))).toContain('Listening');
  const ask = async (path: string, init?: RequestInit) =>
    (await fetch(`http://${HOST}:${port}${path}`, init)).json();

  for (const [report, role, serial] of [
    ['sales', 'admin', 1],
    ['costs', 'auditor', 2],
  ] as const) {
    const path = `/reports/${report}/2024`;
    for (let n = 0; n < 2; n++)
      expect(await ask(path, { headers: { 'x-role': role } })).toMatchObject({ serial });
    expect(await ask(path)).toMatchObject({ statusCode: 403 });
  }

  for (let n = 0; n < 2; n++) expect(await ask('/users/1')).toEqual({ id: 1, name: 'Ada' });
  await ask('/users/1', {
    method: 'PUT',
    headers: { 'content-type': 'application/json' },
    body: '{"name":"Grace"}',
  });
  expect(await ask('/users/1')).toEqual({ id: 1, name: 'Grace' });
  expect(await ask('/health')).toMatchObject({
    status: 'healthy',
    stats: { methods: { 'UsersService:find': { hits: 1, loads: 2 } } },
  });

  server.kill('SIGTERM');
  expect(await exited).toEqual([0, null]);
});
