// `npm run check`: the set-up, then every check. A failed check does not hide the later ones.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { asCommand, installProject, ROOT, run, setUp } from './setup.mjs';

const CHECKS = {
  ESLint: ['npm', 'exec', '--', 'eslint', '.'],
  Prettier: ['npm', 'exec', '--', 'prettier', '--check', '.'],
  Types: ['npm', 'run', 'typecheck'],
  Build: ['npm', 'run', 'build'],
  Tests: ['npm', 'test'],
  Compatibility: ['npm', 'run', 'test:compat'],
};

const MAX_FAILURES_SHOWN = 10;

/** Runs one step, and gives its line of the summary. */
function step(name, action) {
  console.log(`\n=== ${name} ===`);
  const startedAt = performance.now();
  let isOk = true;
  try {
    action();
  } catch (error) {
    console.error(error.message);
    isOk = false;
  }
  return { name, isOk, seconds: Math.round((performance.now() - startedAt) / 1000) };
}

asCommand(() => {
  const folder = mkdtempSync(join(tmpdir(), 'tiercache-check-'));
  const env = { ...process.env, FAILURES_FILE: join(folder, 'failures') };
  writeFileSync(env.FAILURES_FILE, '');
  const results = [step('Packages', installProject)];
  if (results[0].isOk) {
    results.push(step('Servers and clients', setUp));
    for (const [name, command] of Object.entries(CHECKS)) {
      results.push(step(name, () => run(command, { cwd: ROOT, env })));
    }
  }
  console.log('\n=== Summary ===');
  for (const { name, isOk, seconds } of results) {
    console.log(`${(isOk ? 'ok' : 'FAILED').padEnd(8)}${name.padEnd(22)}${seconds} s`);
  }
  // Repeated here, as the end of a long log is often all that is kept.
  const failures = readFileSync(env.FAILURES_FILE, 'utf8').split('\n').filter(Boolean);
  rmSync(folder, { recursive: true });
  for (const line of failures.slice(0, MAX_FAILURES_SHOWN)) console.log(line);
  const failed = results.filter(({ isOk }) => !isOk).map(({ name }) => name);
  if (failed.length > 0) throw new Error(`Failed: ${failed.join(', ')}.`);
});
