import { ignore } from '../../support/maybe-async.js';

/** Runs a job once for all who ask while the last run is busy, and never two runs at a time. */
export class Rounds<T> {
  private last: Promise<unknown> = Promise.resolve();
  private waiting: Promise<T> | undefined;

  constructor(private readonly job: () => Promise<T>) {}

  /** The result of a run that starts after this call. */
  next(): Promise<T> {
    if (!this.waiting) {
      this.waiting = this.last.then(() => {
        this.waiting = undefined;
        return this.job();
      });
      this.last = this.waiting.then(ignore, ignore);
    }
    return this.waiting;
  }

  /** Resolves when every run asked for so far has ended. */
  async idle(): Promise<void> {
    await this.last;
  }
}
