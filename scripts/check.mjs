// `npm run check`: the set-up, then every check. A failed check does not hide the later ones.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { constants, setPriority, tmpdir } from 'node:os';
import { join } from 'node:path';
import { installProject, NEEDS_SHELL, ROOT } from './setup.mjs';

const STEPS = {
  Servers: ['node', 'scripts/setup.mjs', 'servers', 'browser'],
  Clients: ['node', 'scripts/setup.mjs', 'clients'],
  Toolchains: ['node', 'scripts/setup.mjs', 'toolchains'],
  ESLint: ['npm', 'exec', '--', 'eslint', '.'],
  Prettier: ['npm', 'exec', '--', 'prettier', '--check', '.'],
  Types: ['npm', 'run', 'typecheck'],
  Build: ['npm', 'run', 'build'],
  Tests: ['npm', 'test'],
  Compatibility: ['npm', 'run', 'test:compat'],
};

const MAX_FAILURES_SHOWN = 10;

const folder = mkdtempSync(join(tmpdir(), 'tiercache-check-'));
const FAILURES_FILE = join(folder, 'failures');
const results = [];

/** Runs `action`, notes its line of the summary, and tells whether it passed. */
async function record(name, action) {
  const startedAt = performance.now();
  let isOk = true;
  try {
    await action();
  } catch (error) {
    console.error(`${name}: ${error.message}`);
    isOk = false;
  }
  results.push({ name, isOk, seconds: Math.round((performance.now() - startedAt) / 1000) });
  return isOk;
}

/** Runs one of `STEPS`. In the background, its output is kept until it ends, to show in one piece. */
function step(name, { isBackground = false, isUrgent = true } = {}) {
  const [command, ...args] = STEPS[name];
  const heading = `\n=== ${name} ===\n> ${STEPS[name].join(' ')}\n`;
  return record(name, async () => {
    const output = [];
    const show = (text) => (isBackground ? output.push(text) : process.stdout.write(text));
    show(heading);
    const child = spawn(command, args, {
      cwd: ROOT,
      env: { ...process.env, FAILURES_FILE },
      stdio: isBackground ? ['ignore', 'pipe', 'pipe'] : 'inherit',
      shell: NEEDS_SHELL,
    });
    if (!isUrgent && child.pid) setPriority(child.pid, constants.priority.PRIORITY_LOW);
    for (const stream of [child.stdout, child.stderr]) stream?.setEncoding('utf8').on('data', show);
    const [code, signal] = await once(child, 'close');
    process.stdout.write(output.join(''));
    if (code !== 0) throw new Error(`failed with ${signal ?? `exit code ${code}`}`);
  });
}

/** Runs steps in turn, on the processor time that installs and tests leave while they wait. */
async function inSpareTime(...names) {
  for (const name of names) await step(name, { isBackground: true, isUrgent: false });
}

async function runSteps() {
  // Installing the servers may ask for a password, so it has the terminal.
  const setUp = Promise.all([step('Servers'), step('Clients', { isBackground: true })]);
  // In turn, as tsup writes a temporary file in the project, which the linters would trip over.
  const built = inSpareTime('ESLint', 'Prettier', 'Build');
  await Promise.all([
    setUp.then(() => step('Tests')),
    Promise.all([setUp, built]).then(() => inSpareTime('Types')),
    inSpareTime('Toolchains'),
  ]);
  // Its tests have time limits, so they cannot wait for spare time.
  await step('Compatibility');
}

writeFileSync(FAILURES_FILE, '');
if (await record('Packages', installProject)) await runSteps();

console.log(`\n=== Summary, after ${Math.round(process.uptime())} s ===`);
for (const { name, isOk, seconds } of results) {
  console.log(`${(isOk ? 'ok' : 'FAILED').padEnd(8)}${name.padEnd(22)}${seconds} s`);
}
// Repeated here, as the end of a long log is often all that is kept.
const failures = readFileSync(FAILURES_FILE, 'utf8').split('\n').filter(Boolean);
rmSync(folder, { recursive: true });
for (const line of failures.slice(0, MAX_FAILURES_SHOWN)) console.log(line);
const failed = results.filter(({ isOk }) => !isOk).map(({ name }) => name);
if (failed.length > 0) {
  console.error(`Failed: ${failed.join(', ')}.`);
  process.exitCode = 1;
}
