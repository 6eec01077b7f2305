// The one way in which a storage is asked: under its breaker and a deadline.
import { isThenable, type MaybePromise } from '../../support/maybe-async.js';
import type { Access, Breaker } from './breaker.js';
import type { Deadline, IWait } from './deadline.js';

/** What is asked of a storage, and how. */
export interface IRequest<T, R = T> {
  readonly access: Access;
  /** Without one, `send` sees to that itself. */
  readonly deadline: Deadline | undefined;
  send(): MaybePromise<T>;
  /** Makes the result of the storage's answer, under the same deadline. */
  finish?(answer: T, now: number): MaybePromise<R>;
  /** The deadline starts only once this has resolved. */
  readonly notBefore?: Promise<unknown>;
}

/** Hears how long a request took. With one, a request that fails later gives `undefined`. */
export type OnWaited = (ms: number, failure?: { error: unknown }) => void;

/** Makes a request. It answers at once if the storage does, and throws if that does. */
export function request<T, R = T>(
  breaker: Breaker,
  asked: IRequest<T, R>,
  onWaited?: OnWaited,
): MaybePromise<R> {
  const { access } = asked;
  let isFinished = !asked.finish;
  breaker.assertAllows(access);
  let result: MaybePromise<unknown>;
  try {
    result = asked.send();
    if (!isFinished && !isThenable(result)) {
      isFinished = true;
      result = asked.finish!(result as T, Date.now());
    }
  } catch (error) {
    breaker.failed(access, error);
    throw error;
  }
  if (isThenable(result)) return new Wait(breaker, asked, isFinished, onWaited).for(result);
  breaker.succeeded(access);
  return result as R;
}

/** A request that the storage has not answered at once. */
class Wait<T, R> implements IWait {
  group: IWait['group'] = undefined;
  private readonly sentAt = Date.now();
  /** Unset when the wait is over. */
  private resolve: ((result: R | Promise<R>) => void) | undefined = undefined;

  constructor(
    private readonly breaker: Breaker,
    private readonly asked: IRequest<T, R>,
    private isFinished: boolean,
    private readonly onWaited: OnWaited | undefined,
  ) {}

  for(answer: Promise<unknown>): Promise<R> {
    const { deadline, notBefore } = this.asked;
    const result = new Promise<R>((resolve) => (this.resolve = resolve));
    if (notBefore) void notBefore.then(() => this.resolve && deadline?.start(this, Date.now()));
    else deadline?.start(this, this.sentAt);
    answer.then(this.onAnswer, this.fail);
    return result;
  }

  readonly fail = (error: unknown): void => {
    const resolve = this.end();
    if (!resolve) return;
    this.breaker.failed(this.asked.access, error, this.asked.deadline?.ms ?? Infinity);
    this.onWaited?.(Date.now() - this.sentAt, { error });
    resolve(this.onWaited ? (undefined as R) : Promise.reject(error));
  };

  private readonly onAnswer = (answer: unknown): void => {
    if (!this.resolve) return;
    const now = Date.now();
    try {
      const result = this.isFinished ? answer : this.asked.finish!(answer as T, now);
      this.isFinished = true;
      if (isThenable(result)) return void result.then(this.onAnswer, this.fail);
      this.breaker.succeeded(this.asked.access);
      this.onWaited?.(now - this.sentAt);
      this.end()!(result as R);
    } catch (error) {
      this.fail(error);
    }
  };

  private end(): Wait<T, R>['resolve'] {
    const { resolve } = this;
    this.resolve = undefined;
    this.asked.deadline?.stop(this);
    return resolve;
  }
}
