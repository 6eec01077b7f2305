// One contender in one case. It says when it is warm, then answers each message with a sample.
import { reportedErrors } from '../contenders/shared.js';
import { growth, heap } from './scale.js';
import { commands, errors, longestCommand } from './server-side.js';
import { time } from './time.js';

process.on('disconnect', () => process.exit());
process.on('exit', () => reportedErrors.length > 0 && console.error(reportedErrors[0]));

const spec = JSON.parse(process.argv[2]);
const sample = await { time, growth, heap, commands, errors, longestCommand }[spec.measure](spec);
process.on('message', async () => {
  const figure = await sample();
  if (reportedErrors.length > 0) process.exit(1);
  process.send(figure);
});
process.send('ready');
