// Runs one case: a process for each contender, which take turns.
import { fork } from 'node:child_process';
import { once } from 'node:events';

const WORKER = new URL('worker/main.js', import.meta.url);
const ANSWER_TIMEOUT_MS = 180_000;

function startWorker(spec, contender, nodeArgs) {
  const [module, variant] = contender.split(':');
  const env = { ...process.env, NODE_ENV: 'production' };
  delete env.NODE_OPTIONS;
  delete env.DISABLE_CACHE_DECORATOR;
  // A worker is idle during the others' turns, and V8 would shrink its heap and drop its warm code.
  const flags = ['--no-memory-reducer', ...(spec.measure === 'heap' ? ['--expose-gc'] : [])];
  const execArgv = [...flags, ...nodeArgs];
  const own = { ...spec, module, variant, ...spec.overrides?.[contender] };
  const child = fork(WORKER, [JSON.stringify(own)], { env, execArgv, execPath: spec.execPath });
  const exited = once(child, 'exit');
  async function answer() {
    const signal = AbortSignal.timeout(ANSWER_TIMEOUT_MS);
    const [message] = await Promise.race([
      once(child, 'message', { signal }),
      exited.then(() => []),
    ]).catch(() => (child.kill('SIGKILL'), []));
    if (message === undefined) throw new Error(`${contender} failed in ${spec.name}`);
    return message;
  }
  return {
    contender,
    samples: [],
    ready: answer(),
    async sample() {
      if (child.connected) child.send('sample');
      this.samples.push(await answer());
    },
    stop() {
      if (child.connected) child.disconnect();
      return exited;
    },
  };
}

/**
 * One round, in fresh processes, since the JIT does not decide alike in each. Only one works at a
 * time, in short turns, so a slow spell of the machine falls on all.
 * Returns each contender's samples.
 */
export async function runRound(spec, nodeArgs) {
  const workers = [];
  try {
    for (const contender of spec.contenders) {
      workers.push(startWorker(spec, contender, nodeArgs));
      await workers.at(-1).ready;
    }
    for (let turn = 0; turn < spec.turns; turn++) {
      for (const worker of workers) await worker.sample();
      workers.reverse();
    }
    return new Map(workers.map(({ contender, samples }) => [contender, samples]));
  } finally {
    await Promise.all(workers.map((worker) => worker.stop()));
  }
}
