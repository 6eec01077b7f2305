// The ways into the read path: join a key's flight or start one, then wait for its answer.
import type { Engine } from '../engine.js';
import { isolated } from '../policies/clone.js';
import { nesting, noteWait } from '../policies/nesting.js';
import type { ISite } from '../site.js';
import type { Flight } from './flight.js';
import { Job, type IBatchLoader, type Loader } from './job.js';
import { lookUp } from './look-up.js';

/** The arguments of a direct call. */
export const NO_ARGS: readonly unknown[] = [];

/** The value of `key`, from a tier or else from `loader`. `missedFront` skips the first tier. */
export function getOne(
  engine: Engine,
  site: ISite,
  key: string,
  loader: Loader | undefined,
  args: readonly unknown[],
  missedFront: boolean,
): Promise<unknown> {
  const job = new Job(engine, site, loader ? 'load' : 'read', loader, args);
  const flight = joinOrOpen(job, key, 0);
  start(job, missedFront);
  const answer = flight.whenAnswered();
  return site.settings.clone ? answer.then((value) => isolated(value, site.settings)) : answer;
}

/** Like `getOne`, over synchronous tiers. */
export function getOneSync(
  engine: Engine,
  site: ISite,
  key: string,
  loader: Loader | undefined,
  args: readonly unknown[],
  missedFront: boolean,
): unknown {
  engine.assertSynchronous();
  const job = new Job(engine, site, 'sync', loader, args);
  const flight = job.open(key, 0);
  start(job, missedFront);
  if (flight.isRejected) throw flight.outcome;
  return isolated(flight.outcome, site.settings);
}

/**
 * The values of distinct `keys`, in order. Where a key is `undefined` the value is only loaded.
 * The loader of the job `outer` has found them missing already, so they are not looked up.
 */
export function getMany(
  engine: Engine,
  site: ISite,
  keys: (string | undefined)[],
  loader: IBatchLoader | undefined,
  args: readonly unknown[],
  outer?: Job,
): Promise<unknown[]> {
  return new Promise((resolve, reject) => {
    const job = new Job(engine, site, outer ? 'reload' : loader ? 'load' : 'read', loader, args);
    if (outer) job.shareFailuresWith(outer);
    const values = new Array<unknown>(keys.length);
    let missing = keys.length;
    if (missing === 0) return resolve(values);
    const collect = (flight: Flight, index: number): void => {
      if (flight.isRejected) return reject(flight.outcome);
      values[index] = flight.outcome;
      if (--missing === 0) resolve(values);
    };
    job.onFirstAnswer = collect;
    keys.forEach((key, index) => {
      const flight = joinOrOpen(job, key, index);
      if (flight.job !== job || flight.index !== index)
        flight.onAnswer(() => collect(flight, index));
    });
    start(job, false);
  });
}

function joinOrOpen(job: Job, key: string | undefined, index: number): Flight {
  const canShare = key !== undefined && job.purpose !== 'reload';
  let flight = canShare ? job.engine.flights.joinable(key, job) : undefined;
  if (flight) flight.join(job);
  else flight = job.open(key, index);
  if (job.caller && !flight.hasAnswer) {
    // The lock's holder may be waiting, in any process, for this caller's slot or for its batch.
    if (nesting.hasLimits || job.caller.isInBatch) flight.job.takesLock = false;
    noteWait(flight);
  }
  return flight;
}

function start(job: Job, missedFront: boolean): void {
  if (job.flights.length === 0) return;
  const { engine } = job;
  if (missedFront) engine.tiers[0].counters.misses++;
  else engine.localCopies.dropIfUnheard();
  lookUp(job, job.flights, missedFront ? 1 : 0);
}
