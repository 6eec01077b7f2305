import { CacheTimeoutError } from '../../support/errors.js';
import { backgroundTimer, foregroundTimer } from '../../support/timers.js';

/** What a loader is given. */
export interface ILoadContext<T = unknown> {
  /** Aborts when `timeout` has passed. */
  readonly signal: AbortSignal;
  /** The value that this load replaces, if one is at hand. */
  readonly stale: T | undefined;
}

/** Loads one key's value. */
export type Loader = (context: ILoadContext) => unknown;

/** The signal is made only if asked for: it costs more than a load may. */
export class LoadContext implements ILoadContext {
  private controller: AbortController | undefined;

  constructor(readonly stale: unknown) {}

  get signal(): AbortSignal {
    return (this.controller ??= new AbortController()).signal;
  }

  /** Aborts the signal, also for a loader that asks for it later. */
  abort(reason: Error): void {
    (this.controller ??= new AbortController()).abort(reason);
  }
}

/** `timeout`: rejects, and aborts the signal, unless `loading` settles within `ms`. */
export function withTimeout<T>(
  loading: Promise<T>,
  ms: number,
  context: LoadContext,
  isBackground: boolean,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = (isBackground ? backgroundTimer : foregroundTimer)(ms, () => {
      const error = new CacheTimeoutError(
        `tiercache: the load took longer than timeout (${ms} ms)`,
      );
      reject(error);
      context.abort(error);
    });
    void loading.then(resolve, reject).finally(cancel);
  });
}
