/** The part of `AsyncLocalStorage` that the cache uses. */
export interface IContextStore<T> {
  /** Runs `action` with `value` as the current one. */
  run<R>(value: T, action: () => R): R;
  /** The current value. */
  getStore(): T | undefined;
  /** Stops following calls until the next `run`. */
  disable?(): void;
}
