import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { needsInstall } from '../../scripts/setup.mjs';
import { startChild } from './child.js';
import announceSkips from './global-setup.js';
import { hasMemcached, HOST, startMemcached } from './servers.js';

let folder: string;
beforeEach(() => void (folder = mkdtempSync(join(tmpdir(), 'tiercache-setup-'))));
afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
  rmSync(folder, { recursive: true });
});

describe('a run without servers', () => {
  beforeEach(() => void vi.stubEnv('PATH', folder));

  it('says what it skips, at the start and at the end', () => {
    vi.stubEnv('CI', '');
    const warn = vi.spyOn(console, 'warn').mockReturnValue();
    announceSkips()!();
    const notice = [expect.stringMatching(/Skipped.*redis-server.*memcached.*setup\.mjs/s)];
    expect(warn.mock.calls).toEqual([notice, notice]);
  });

  it('fails in CI', () => {
    vi.stubEnv('CI', 'true');
    expect(announceSkips).toThrow(/redis-server.*memcached/s);
  });
});

describe('the set-up script', () => {
  /** Installs "tool" with nothing on the PATH but stand-ins for `commands`. */
  function install(commands: Record<string, string>) {
    for (const [name, script] of Object.entries(commands)) {
      writeFileSync(join(folder, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    }
    const script = new URL('../../scripts/setup.mjs', import.meta.url);
    const code = `import('${script}').then((it) => it.ensureSystemPackage({ command: 'tool' }))`;
    return spawnSync(process.execPath, ['-e', code], { env: { PATH: folder }, encoding: 'utf8' });
  }
  const makesTool = '/bin/cp "$0" "$PATH/tool"';

  it('leaves a command that is there alone', () => {
    expect(install({ tool: '', brew: 'exit 1' })).toMatchObject({ status: 0, stdout: '' });
  });

  it('updates and then installs with apt, saying so', () => {
    const { status, stdout } = install({ 'apt-get': makesTool, sudo: '"$@"', env: 'shift; "$@"' });
    expect(stdout).toMatch(/tool is missing.*apt-get update.*apt-get install .* tool/s);
    expect(stdout.includes('sudo')).toBe(process.getuid!() !== 0);
    expect(status).toBe(0);
  });

  it('installs with Homebrew', () => {
    const stdout = expect.stringContaining('brew install tool');
    expect(install({ brew: makesTool })).toMatchObject({ status: 0, stdout });
  });

  it('says what to do without a package manager', () => {
    expect(install({}).stderr).toContain('Install it, put it on the PATH');
  });

  it('installs a folder whose packages are missing or older than its lockfile', () => {
    const installed = join(folder, 'node_modules', '.package-lock.json');
    writeFileSync(join(folder, 'package-lock.json'), '');
    mkdirSync(join(folder, 'node_modules'));
    expect(needsInstall(folder)).toBe(true);
    writeFileSync(installed, '');
    expect(needsInstall(folder)).toBe(false);
    utimesSync(installed, 1, 1);
    expect(needsInstall(folder)).toBe(true);
  });
});

it.skipIf(!hasMemcached)('ends a server with the process that started it', async () => {
  const child = startChild(new URL('orphan.fixture.ts', import.meta.url));
  const port = Number(await child.nextLine());
  await expect(startMemcached({ port })).rejects.toThrow('Address already in use');
  await child.stop();
  const successor = await vi.waitFor(() => startMemcached({ port }), { timeout: 10_000 });
  await successor.stop();
});

it.skipIf(!hasMemcached)('gets no answer from a server once freeze() has returned', async () => {
  const server = await startMemcached();
  onTestFinished(() => server.stop());
  const socket = connect(server.port, HOST).setNoDelay();
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  let early = 0;
  for (let round = 0; round < 300; round++) {
    const answered = once(socket, 'data');
    server.freeze();
    socket.write('version\r\n');
    if (await Promise.race([answered, sleep(2)])) early++;
    server.thaw();
    await answered;
  }
  expect(early).toBe(0);
});
