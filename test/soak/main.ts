// npm run soak -- [--seconds 60] [--unfenced] [--wait-for-peers] [--cluster]
import { parseArgs } from 'node:util';
import { PARTS } from '../../scripts/setup.mjs';
import { ALLOWED_LAG_MS, violationsOf } from './rules.js';

const { values } = parseArgs({
  options: {
    seconds: { type: 'string', default: '60' },
    unfenced: { type: 'boolean' },
    cluster: { type: 'boolean' },
    'wait-for-peers': { type: 'boolean', default: false },
  },
});
const seconds = Number(values.seconds);
if (!(seconds >= 1 && seconds <= 3600)) {
  console.error(`--seconds must be from 1 to 3600, but is "${values.seconds}"`);
  process.exit(2);
}

PARTS.servers();
PARTS.clients();
const soak = values.cluster
  ? (await import('./cluster.js')).clusterSoak
  : (await import('./soak.js')).soak;
const waitForPeers = values['wait-for-peers'];
const tally = await soak(seconds, { isFenced: !values.unfenced, waitForPeers });
console.table(tally);
console.log(
  `${violationsOf(tally)} stale reads beyond what is allowed (a lag of ${waitForPeers ? 0 : ALLOWED_LAG_MS} ms per level of nesting in other processes)`,
);
process.exitCode = violationsOf(tally) === 0 ? 0 : 1;
