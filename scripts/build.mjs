// `npm run build`. With `--if-changed`, it keeps a dist that was built from the present sources:
// npm runs `prepare` twice for an install from git, and again for each `npm pack`.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { asCommand, ROOT, run } from './setup.mjs';

const INPUTS = [
  ...['src', 'storages', 'scripts', 'tsup.config.ts', 'tsconfig.json', 'package.json'],
  'node_modules/.package-lock.json',
];
const LAST_BUILD = 'node_modules/.cache/tiercache-last-build';

function filesIn(path) {
  if (!existsSync(path)) return [];
  if (!statSync(path).isDirectory()) return [path];
  return readdirSync(path).flatMap((name) => filesIn(join(path, name)));
}

function hashOf(paths) {
  const hash = createHash('sha256');
  for (const file of paths.flatMap(filesIn)) hash.update(`\0${file}\0`).update(readFileSync(file));
  return hash.digest('hex');
}

asCommand(() => {
  process.chdir(ROOT);
  const inputs = hashOf(INPUTS);
  const state = () => `${inputs} ${hashOf(['dist'])}`;
  const isFresh = () => existsSync(LAST_BUILD) && readFileSync(LAST_BUILD, 'utf8') === state();
  if (process.argv.includes('--if-changed') && isFresh()) return;

  rmSync('dist', { recursive: true, force: true });
  run(['tsup']);
  run(['node', 'scripts/declarations.mjs']);
  mkdirSync(dirname(LAST_BUILD), { recursive: true });
  writeFileSync(LAST_BUILD, state());
});
