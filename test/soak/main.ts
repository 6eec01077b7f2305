// npm run soak -- [--seconds 60] [--unfenced]
import { parseArgs } from 'node:util';
import { setUp } from '../../scripts/setup.mjs';
import { ALLOWED_LAG_MS, violationsOf } from './rules.js';

const { values } = parseArgs({
  options: { seconds: { type: 'string', default: '60' }, unfenced: { type: 'boolean' } },
});
const seconds = Number(values.seconds);
if (!(seconds >= 1 && seconds <= 3600)) {
  console.error(`--seconds must be from 1 to 3600, but is "${values.seconds}"`);
  process.exit(2);
}

setUp();
const { soak } = await import('./soak.js');
const tally = await soak(seconds, !values.unfenced);
console.table(tally);
console.log(
  `${violationsOf(tally)} stale reads beyond what is allowed (a lag of ${ALLOWED_LAG_MS} ms in other processes)`,
);
process.exitCode = violationsOf(tally) === 0 ? 0 : 1;
