// `npm run bench`. Nothing that it imports at the top needs an install, so it runs on a fresh clone.
import { readFileSync, writeFileSync } from 'node:fs';
import { ensureNodeModules } from '../scripts/setup.mjs';
import { measure } from './measure.js';
import { readOptions } from './options.js';
import { ROOT } from './paths.js';
import { replayTraces, writeDocs } from './report/docs.js';
import { profileLines } from './report/profile.js';
import { verdictLines } from './report/terminal.js';

async function main() {
  const options = readOptions();
  if (options.text) return console.log(options.text);
  ensureNodeModules(ROOT, ['--ignore-scripts']);
  // First, so that a wrong folder does not cost a whole run.
  const hitRatios = options.shouldWrite && replayTraces(options.traces);
  const results = options.load
    ? JSON.parse(readFileSync(options.load, 'utf8'))
    : await measure(options);
  if (options.save) writeFileSync(options.save, JSON.stringify(results));
  console.log(verdictLines(results.figures));
  if (results.failures.length > 0) throw new Error(results.failures.join('\n'));
  if (options.profile) console.log(profileLines(options.profile));
  if (options.shouldWrite) await writeDocs(results, hitRatios);
}

try {
  await main();
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
