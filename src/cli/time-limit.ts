import { foregroundTimer } from '../support/timers.js';

/** The outcome of `job`, or an error that says `what` after `ms` milliseconds. */
export function withinTime<T>(ms: number, what: string, job: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = foregroundTimer(ms, () =>
      reject(new Error(`${what} within ${ms} ms (see --timeout)`)),
    );
    job.then(resolve, reject).finally(cancel);
  });
}
