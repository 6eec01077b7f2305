import { messageOf } from '../support/errors.js';
import { Listeners, type Unsubscribe } from '../support/listeners.js';
import { ThrottledLog } from '../support/throttled-log.js';

/**
 * How a storage reports trouble that does not fail the call, such as an entry that it cannot
 * decode. A strategy listens; over a bare storage the reports go, rate-limited, to the console.
 */
export class Problems {
  private readonly listeners = new Listeners<Error>();
  private readonly log = new ThrottledLog();

  /** Backs a storage's `onProblem`. */
  listen(listener: (error: Error) => void): Unsubscribe {
    return this.listeners.add(listener);
  }

  /** Reports `error`, which must hold no cached value and no password. */
  report(error: Error): void {
    if (this.listeners.active) this.listeners.emit(error);
    else this.log.warn(messageOf(error));
  }
}
