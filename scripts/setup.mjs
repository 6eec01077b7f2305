// Installs what the tests need. It has no dependencies, so it runs on a fresh clone.
import { spawnSync } from 'node:child_process';
import { accessSync, constants, existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { delimiter, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The project's folder. */
export const ROOT = fileURLToPath(new URL('..', import.meta.url));

/**
 * The servers that the tests start: each one's command, and its name in each package manager.
 * PostgreSQL also needs `initdb` and `pg_basebackup`, which come in the same package.
 */
export const SERVERS = [
  { command: 'redis-server', apt: 'redis-server', brew: 'redis' },
  { command: 'memcached', apt: 'memcached', brew: 'memcached' },
  { command: 'nutcracker', apt: 'nutcracker', brew: 'nutcracker' },
  { command: 'postgres', apt: 'postgresql', brew: 'postgresql@17' },
  { command: 'pgbouncer', apt: 'pgbouncer', brew: 'pgbouncer' },
];

/** On Windows, npm is a batch file. */
export const NEEDS_SHELL = process.platform === 'win32';

let isAptUpdated = false;

/** Where packages put servers that they keep off a user's PATH. */
function serverFolders() {
  const debian = '/usr/lib/postgresql';
  const versions = existsSync(debian) ? readdirSync(debian).sort((a, b) => b - a) : [];
  return [
    '/usr/sbin',
    ...versions.map((version) => join(debian, version, 'bin')),
    ...['/opt/homebrew', '/usr/local'].map((brew) => join(brew, 'opt/postgresql@17/bin')),
  ];
}

/** The full path of `command`, if it is on the PATH or where its package puts it. */
export function findCommand(command) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), ...serverFolders()];
  const paths = folders.map((folder) => join(folder, command));
  return paths.find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return statSync(path).isFile();
    } catch {
      return false;
    }
  });
}

/** Whether `command` is installed. */
export function hasCommand(command) {
  return findCommand(command) !== undefined;
}

/** Runs a command with its output shown, and throws if it fails. */
export function run([command, ...args], options = {}) {
  const line = [command, ...args].join(' ');
  console.log(`> ${line}`);
  const { error, status, signal } = spawnSync(command, args, {
    stdio: 'inherit',
    shell: NEEDS_SHELL,
    ...options,
  });
  if (status !== 0) {
    throw new Error(`"${line}" failed: ${error?.message ?? signal ?? `exit code ${status}`}`);
  }
}

/** Installs a system package through apt or Homebrew, if its command is missing. */
export function ensureSystemPackage({ command, apt = command, brew = command }) {
  if (hasCommand(command)) return;
  if (hasCommand('apt-get')) {
    console.log(`${command} is missing: installing ${apt} with apt.`);
    const sudo = process.getuid() === 0 ? [] : ['sudo'];
    const aptGet = [...sudo, 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get'];
    if (!isAptUpdated) run([...aptGet, 'update']);
    isAptUpdated = true;
    run([...aptGet, 'install', '--yes', '--no-install-recommends', apt]);
  } else if (hasCommand('brew')) {
    console.log(`${command} is missing: installing ${brew} with Homebrew.`);
    run(['brew', 'install', brew]);
  }
  if (!hasCommand(command)) {
    throw new Error(
      `${command} is missing and could not be installed with apt or Homebrew. ` +
        'Install it, put it on the PATH and run this again.',
    );
  }
}

/** Whether `folder` has no finished install, or one that is older than its lockfile. */
export function needsInstall(folder) {
  const changedAt = (path) => statSync(join(folder, path), { throwIfNoEntry: false })?.mtimeMs;
  // npm writes this file last, so an interrupted install has none.
  const installedAt = changedAt('node_modules/.package-lock.json');
  return installedAt === undefined || installedAt < changedAt('package-lock.json');
}

/** Runs `npm ci` in `folder`, if it needs that. */
export function ensureNodeModules(folder, npmArgs = []) {
  if (!needsInstall(folder)) return;
  console.log(`Installing the packages of ${relative(ROOT, folder) || 'the project'}.`);
  // sqlite3 is compiled from source, which takes minutes with the optimizer on.
  const env = { CFLAGS: '-O0', CXXFLAGS: '-O0', JOBS: 'max', ...process.env };
  run(['npm', 'ci', '--no-audit', '--no-fund', ...npmArgs], { cwd: folder, env });
}

/** Installs the project's own packages, whatever NODE_ENV says, and without building it. */
export function installProject() {
  ensureNodeModules(ROOT, ['--include=dev', '--ignore-scripts']);
}

/** The folders that each hold an install of packages that only some tests need. */
export function clientFolders() {
  const parent = join(ROOT, 'test', 'clients');
  return (existsSync(parent) ? readdirSync(parent) : [])
    .map((name) => join(parent, name))
    .filter((folder) => existsSync(join(folder, 'package.json')));
}

/** What `node scripts/setup.mjs [PART...]` installs. Only one process at a time may use apt. */
export const PARTS = {
  servers() {
    for (const server of SERVERS) ensureSystemPackage(server);
  },
  browser() {
    if (!process.env.CHROMIUM_PATH) ensureSystemPackage({ command: 'chromium' });
  },
  clients() {
    for (const folder of clientFolders()) ensureNodeModules(folder);
  },
  toolchains() {
    // Each Node build would otherwise claim the name `node` for the install scripts.
    ensureNodeModules(join(ROOT, 'test', 'compat'), ['--no-bin-links']);
  },
};

/** Installs the servers and the ORM packages that the NestJS examples run on. */
export function setUpExamples() {
  for (const name of ['redis-server', 'postgres'])
    ensureSystemPackage(SERVERS.find(({ command }) => command === name));
  ensureNodeModules(join(ROOT, 'test', 'clients', 'orm'));
}

/** Runs the body of a script. A failure gives its message and exit code 1, with no stack trace. */
export function asCommand(body) {
  try {
    body();
  } catch (error) {
    console.error(error.message);
    process.exitCode = 1;
  }
}

const entry = process.argv[1];
if (entry && existsSync(entry) && realpathSync(entry) === fileURLToPath(import.meta.url)) {
  asCommand(() => {
    const names = process.argv.length > 2 ? process.argv.slice(2) : ['servers', 'clients'];
    if (!names.every((name) => Object.hasOwn(PARTS, name))) {
      throw new Error(`The parts to install are: ${Object.keys(PARTS).join(', ')}.`);
    }
    for (const name of names) PARTS[name]();
    console.log(`Installed: ${names.join(', ')}.`);
  });
}
