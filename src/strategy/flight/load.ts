import { steadyTime } from '../../support/clock.js';
import { ignore, isThenable } from '../../support/maybe-async.js';
import type { ILimited, Limiter } from '../load/limiter.js';
import type { IRecord } from '../load/record.js';
import { releaseScopes, scopes, useScopes } from '../load/scope.js';
import type { LoadContext, Loader } from '../load/timeout.js';
import type { IAwaited } from '../load/waits.js';
import { counts, type Call } from './call.js';

/** Loaders that call one another without an await would soon fill the stack. */
const MAX_STACKED_LOADS = 50;
let stackedLoads = 0;

/** One run of a loader, for any number of keys, from when it asks to start until it ends. */
export class Load implements ILimited {
  readonly limiter: Limiter | undefined;
  readonly isInTransaction: boolean;
  awaits: Set<IAwaited> | undefined = undefined;
  holdsUpOthers: boolean;
  /** Its loader has been called and has not returned yet. */
  isOnStack = false;
  /** Its loader is followed through its awaits. Of any other, only `counts` tell what it has done. */
  isFollowed: boolean;
  hasMadeCalls = false;
  /** Once it has ended: it may have used a value from memory or another's load. See `canJudge`. */
  mayBeOld = false;
  /** The steady time at which its loader was called, if that did not answer at once. */
  beganAt = Infinity;
  /** It has been reported as stuck. */
  isReported = false;
  /** What `prepare` said of its results. */
  mayStore = true;
  private startedAt = 0;
  private callsBefore = 0;
  private localAnswersBefore = 0;

  constructor(
    private readonly call: Call,
    private readonly keys: readonly { readonly key: string }[],
    readonly isBackground: boolean,
    readonly record: IRecord | undefined,
  ) {
    const { site, loader, scope } = call;
    // One key of a batch may need another, and must not wait for the batch to get it.
    const mayBlock = typeof loader === 'object' || site.settings.concurrency < Infinity;
    this.limiter = site.limiter;
    this.isInTransaction = !!scope?.transaction?.open;
    this.holdsUpOthers = call.holdsUpOthers || mayBlock;
    this.isFollowed = mayBlock || record !== undefined;
  }

  /** A promise if the load must wait before it starts. Throws if the queue is full. */
  waitForLimits(): Promise<unknown> | undefined {
    const { meter, isSync } = this.call.site;
    const admitted = this.limiter?.admit(this);
    if (!admitted)
      return stackedLoads < MAX_STACKED_LOADS || isSync ? undefined : Promise.resolve();
    meter.loadsQueued++;
    void admitted.then(() => meter.loadsQueued--);
    return admitted;
  }

  /** Calls `loader`, and gives what it returns. Whatever comes of that, `end` must follow. */
  start(loader: Loader, context: LoadContext): unknown {
    const { meter, isSync } = this.call.site;
    if (this.isFollowed) useScopes();
    this.startedAt = performance.now();
    this.callsBefore = counts.calls;
    this.localAnswersBefore = counts.localAnswers;
    meter.loads++;
    meter.loadsRunning++;
    this.isOnStack = true;
    stackedLoads++;
    let result: unknown;
    try {
      result = scopes.store ? this.inScope(loader, context) : this.observed(loader, context);
    } finally {
      this.isOnStack = false;
      stackedLoads--;
    }
    if (!isThenable(result)) return result;
    if (isSync) throw this.refusePromise(result);
    this.beganAt = steadyTime();
    return Promise.resolve(result);
  }

  /** Counts the load and frees its place under `concurrency`. */
  end(failure?: { error: unknown }): void {
    const { meter } = this.call.site;
    const durationMs = performance.now() - this.startedAt;
    const hasLocalAnswers = counts.localAnswers !== this.localAnswersBefore;
    if (this.record) this.record.isOpen = false;
    if (this.isFollowed) releaseScopes();
    else this.hasMadeCalls = hasLocalAnswers || counts.calls !== this.callsBefore;
    this.mayBeOld = hasLocalAnswers && this.hasMadeCalls && !this.record;
    meter.loadsRunning--;
    meter.addLoad(durationMs, failure ? 0 : this.keys.length);
    this.limiter?.release(this);
    const { load } = this.call.tiers.telemetry.events;
    if (!load.active) return;
    const keys = this.keys.map(({ key }) => key);
    load.emit({ keys, durationMs, method: meter.method, ...failure });
  }

  private inScope(loader: Loader, context: LoadContext): unknown {
    const { scope, site } = this.call;
    return scopes.store!.run({ ...scope, load: this, record: this.record }, () => {
      const result = this.observed(loader, context);
      // Adopted inside, as some query builders start only then.
      return isThenable(result) && !site.isSync ? Promise.resolve(result) : result;
    });
  }

  private observed(loader: Loader, context: LoadContext): unknown {
    const { wrapLoad } = this.call.tiers.telemetry;
    if (!wrapLoad) return loader(context);
    const { meter, settings } = this.call.site;
    const signal = settings.timeout < Infinity ? context.signal : undefined;
    return wrapLoad(meter.method, this.keys.length, loader.bind(undefined, context), signal);
  }

  private refusePromise(result: PromiseLike<unknown>): TypeError {
    if (result instanceof Promise) result.catch(ignore);
    const { method, label } = this.call.site;
    return new TypeError(
      `tiercache: ${method ? label : 'the loader of getOrSetSync'} returned a promise, which a ` +
        'synchronous cache cannot wait for. Use @Cache, memoize or getOrSet.',
    );
  }
}
