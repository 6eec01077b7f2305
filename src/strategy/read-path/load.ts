// The second stage: run the loader for the flights that no tier could end.
import { ignore, isThenable } from '../../support/maybe-async.js';
import { isolated } from '../policies/clone.js';
import { nesting, Task, trackNesting, untrackNesting } from '../policies/nesting.js';
import { LoadContext, withTimeout } from '../policies/timeout.js';
import type { Flight } from './flight.js';
import type { Job } from './job.js';
import { end, endsByPastFailure, fail } from './load-failure.js';
import { store } from './store.js';

/** Loaders that call one another without an await would soon fill the stack. */
const MAX_STACKED_LOADS = 50;
let stackedLoads = 0;

/** Loads `flights`, when the limits allow, and ends them. */
export function load(job: Job, all: Flight[]): void {
  job.hasReachedLoader = true;
  for (const flight of all) flight.judge(null, 0);
  if (!job.loader) {
    for (const flight of all) end(flight, false, undefined);
    return;
  }
  const flights = job.engine.failures.isEmpty ? all : all.filter((it) => !endsByPastFailure(it));
  if (flights.length === 0) return;
  const { limiter, meter } = job.site;
  const isBatch = typeof job.loader === 'object';
  if (!limiter && !nesting.current && !isBatch) return run(job, flights, undefined);

  const task = new Task(limiter, flights.every(hasAnswer), isBatch || !!job.caller?.isInBatch);
  for (const flight of flights) flight.task = task;
  let turn: Promise<void> | undefined;
  try {
    turn = limiter?.admit(task);
  } catch (overload) {
    return fail(job, flights, overload, false);
  }
  if (!turn) return run(job, flights, task);
  meter.loadsQueued++;
  void turn.then(() => {
    meter.loadsQueued--;
    run(job, flights, task);
  });
}

function run(job: Job, flights: Flight[], task: Task | undefined): void {
  const { settings, meter, isSync } = job.site;
  if (stackedLoads >= MAX_STACKED_LOADS && !isSync) {
    return void Promise.resolve().then(() => run(job, flights, task));
  }
  // One key of a batch may need another, and must not wait for the batch to get it.
  const isBatch = typeof job.loader === 'object';
  if (isBatch) trackNesting();
  const startedAt = performance.now();
  const finish = (hasFailed: boolean, outcome: unknown): void => {
    const durationMs = performance.now() - startedAt;
    if (isBatch) untrackNesting();
    meter.loadsRunning--;
    meter.addLoad(durationMs, hasFailed ? 0 : flights.length);
    task?.limiter?.release(task);
    const { load: listeners } = job.engine.telemetry.events;
    if (listeners.active) {
      const keys = flights.map(({ key }) => key);
      listeners.emit({
        keys,
        durationMs,
        method: meter.method,
        ...(hasFailed && { error: outcome }),
      });
    }
    if (hasFailed) fail(job, flights, outcome, true);
    else store(job, flights, typeof job.loader === 'function' ? [outcome] : (outcome as unknown[]));
  };
  meter.loads++;
  meter.loadsRunning++;

  let context: LoadContext;
  let result: unknown;
  try {
    const { old } = flights[0];
    context = new LoadContext(
      old && flights[0].vouchesFor(old) ? isolated(old.content, settings) : undefined,
    );
    result = callLoader(job, flights, context, task);
  } catch (error) {
    return finish(true, error);
  }
  if (!isThenable(result)) return finish(false, result);
  if (isSync) return finish(true, refusePromise(job, result));
  let loading = Promise.resolve(result);
  if (settings.timeout < Infinity) {
    const softly = settings.softTimeout !== undefined;
    const isBackground = flights.every((it) => it.hasAnswer || (softly && it.old !== undefined));
    loading = withTimeout(loading, settings.timeout, context, isBackground);
  }
  void loading.then(
    (value) => finish(false, value),
    (error: unknown) => finish(true, error),
  );
}

function callLoader(job: Job, flights: Flight[], context: LoadContext, task?: Task): unknown {
  const loader = job.loader!;
  const { wrapLoad } = job.engine.telemetry;
  const call = (): unknown =>
    typeof loader === 'function'
      ? loader(context)
      : loader.load(
          flights.map(({ index }) => index),
          job,
        );
  const { meter, settings } = job.site;
  const signal = wrapLoad && settings.timeout < Infinity ? context.signal : undefined;
  const observed = wrapLoad ? () => wrapLoad(meter.method, flights.length, call, signal) : call;
  job.isCallingLoader = true;
  stackedLoads++;
  try {
    return task && nesting.current ? nesting.current.run(task, observed) : observed();
  } finally {
    job.isCallingLoader = false;
    stackedLoads--;
  }
}

function refusePromise({ site }: Job, result: PromiseLike<unknown>): TypeError {
  if (result instanceof Promise) result.catch(ignore);
  const what = site.caller?.label ?? 'the loader of getOrSetSync';
  return new TypeError(
    `tiercache: ${what} returned a promise, which a synchronous cache cannot wait for. ` +
      'Use @Cache, memoize or getOrSet.',
  );
}

function hasAnswer(flight: Flight): boolean {
  return flight.hasAnswer;
}
