// One contender in one case. It says when it is warm, then answers each message with a sample.
import { growth, heap } from './scale.js';
import { commands, longestCommand } from './server-side.js';
import { time } from './time.js';

process.on('disconnect', () => process.exit());

const spec = JSON.parse(process.argv[2]);
const sample = await { time, growth, heap, commands, longestCommand }[spec.measure](spec);
process.on('message', async () => process.send(await sample()));
process.send('ready');
