// What a batch asks of Redis, by Redis's own account.
import assert from 'node:assert/strict';
import { connect } from '../contenders/shared.js';
import { redisCounter } from './redis-stats.js';
import { createService, makeIds, userOf } from './service.js';

async function prepare(spec) {
  const service = await createService(spec);
  const ids = makeIds(0, spec.batchSize);
  async function ask() {
    assert.deepEqual(await service.call(ids), ids.map(userOf));
    assert.equal(service.loads, ids.length, 'Wrong number of loads');
  }
  return { ask, observer: await connect(spec) };
}

/** The commands for one batch of hits. It cannot take more round trips than that. */
export async function commands(spec) {
  const { ask, observer } = await prepare(spec);
  const count = () => redisCounter(observer, 'total_commands_processed');
  await ask();
  return async () => {
    const before = await count();
    await ask();
    // The first INFO is among them.
    return (await count()) - before - 1;
  };
}

/** The milliseconds of the longest command, while a batch is loaded and stored, then read. */
export async function longestCommand(spec) {
  const { ask, observer } = await prepare(spec);
  await observer.config('SET', 'slowlog-log-slower-than', 100);
  await observer.config('SET', 'slowlog-max-len', 100_000);
  return async () => {
    await observer.slowlog('RESET');
    await ask();
    await ask();
    const log = await observer.slowlog('GET', 100_000);
    await observer.config('SET', 'slowlog-log-slower-than', 10_000);
    return log.reduce((longest, [, , microseconds]) => Math.max(longest, microseconds), 0) / 1000;
  };
}
