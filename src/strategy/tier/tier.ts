import type { IAnyStorage, ICacheEntry, IKeyHint } from '../../storage/contract.js';
import type { IFencing } from '../../storage/coordinator.js';
import { isTagKey } from '../../storage/shapes.js';
import { steadyTime } from '../../support/clock.js';
import { CacheError, messageOf } from '../../support/errors.js';
import { ignore, isThenable } from '../../support/maybe-async.js';
import type { ITierCounters } from '../../telemetry/meters.js';
import type { Telemetry } from '../../telemetry/telemetry.js';
import type { IFoundEntry } from '../model/entry.js';
import { isNamespace } from '../model/key-space.js';
import type { ISettings } from '../model/settings.js';
import { Copies } from './copies.js';
import { Deadline } from './deadline.js';
import type { Guard } from './guard.js';
import type { Versions } from './versions.js';

/** How a strategy uses one storage. */
export interface ITierSpec {
  readonly guard: Guard;
  /** What goes before every key: the prefix of a namespace that was given as a tier. */
  readonly space: string;
  /** It holds plain values, with no entry around them. */
  readonly isBare: boolean;
  readonly isReadOnly: boolean;
  readonly timeoutMs: number;
  /** The defaults of the nested strategy that it came from. */
  readonly defaults: ISettings | undefined;
}

/** One storage in one strategy's list. Reading and writing it are in `read.ts` and `write.ts`. */
export class Tier {
  readonly guard: Guard;
  readonly space: string;
  readonly isBare: boolean;
  readonly isReadOnly: boolean;
  readonly name: string;
  readonly deadline: Deadline;
  readonly counters: ITierCounters;
  /** Present if writes to this tier are fenced by leases. */
  readonly fence: IFencing | undefined;
  readonly versions: Versions;
  readonly copies = new Copies();
  /** The share of recent reads for a loader that found nothing. */
  missRate = 0;
  readonly storage: IAnyStorage;

  constructor(
    readonly spec: ITierSpec,
    /** Its place in the list. */
    readonly index: number,
    private readonly telemetry: Telemetry,
  ) {
    this.guard = spec.guard;
    this.space = spec.space;
    this.isBare = spec.isBare;
    this.isReadOnly = spec.isReadOnly;
    this.deadline = new Deadline(spec.timeoutMs);
    this.storage = spec.guard.facade.storage;
    this.versions = spec.guard.versions;
    this.counters = telemetry.meters.ofTier(this.storage);
    this.name = this.counters.name;
    this.fence = spec.isReadOnly ? undefined : spec.guard.facade.fencing;
  }

  /** Whether the storage has promised to answer at once, so that `peek` may be used. */
  get canPeek(): boolean {
    const { isSynchronous, getItem } = this.storage;
    return !!isSynchronous && !!getItem && !this.guard.facade.isAsync && this.space === '';
  }

  /**
   * The entry under `key`, if it is fresh and needs no further check. `null` says that the tier has
   * nothing; `undefined`, that only a full read can tell.
   */
  peek(key: string, now: number, hint?: IKeyHint): IFoundEntry | null | undefined {
    if (!this.guard.trust.believesAll) return undefined;
    let held: unknown;
    try {
      held = this.storage.getItem!(key, now, hint);
    } catch {
      // The full read will meet the same failure, and report it.
      return undefined;
    }
    if (held === undefined) return null;
    const steady = steadyTime(now);
    if (steady >= this.copies.trustedUntil && this.copies.hasLapsed(key, steady)) return undefined;
    const entry = held as ICacheEntry | null;
    const meta = this.isBare ? undefined : entry?.meta;
    if (meta === undefined || meta === null) return this.unlessPromise(held);
    if (entry!.stamps !== undefined && !this.versions.isCurrentAtOnce(key, entry!))
      return undefined;
    return meta === false || steady - this.guard.facade.lostAtStart < meta.createdAt + meta.ttl
      ? entry
      : undefined;
  }

  /** Whether `entry`, as read here, may have been rebuilt from text or bytes. */
  mayDecode(entry: IFoundEntry): boolean {
    return !this.storage.isInProcess && !entry.isUnconfirmed;
  }

  /** Whether the storage has a subscription that `catchUp` can wait for. */
  get canCatchUp(): boolean {
    return (
      this.guard.inbox.heard !== undefined && !!this.guard.facade.coordination.broadcast?.catchUp
    );
  }

  /** See `IBroadcast.catchUp`. Without a subscription there is nothing to wait for. */
  async catchUp(): Promise<boolean> {
    return (await this.guard.facade.coordination.broadcast?.catchUp?.()) !== false;
  }

  /** Emits the storage's evictions as events, until the function that it returns is called. */
  forwardEvictions(): (() => void) | undefined {
    return this.storage.onEvict?.(({ key, reason }) => {
      if (!key.startsWith(this.space) || isTagKey(key)) return;
      const eviction = { key: key.slice(this.space.length), reason, tier: this.name };
      this.telemetry.events.evict.emit(eviction);
    });
  }

  /** Whether the keys that start with `prefix` can be deleted here. */
  canDelete(prefix: string): boolean {
    const stored = this.space + prefix;
    return this.guard.facade.canList || stored === '' || (!this.isBare && isNamespace(stored));
  }

  /** The error for an operation that needs the tier's keys, when it cannot list them. */
  cannotList(operation: string): CacheError {
    return new CacheError(
      `tiercache: tier "${this.name}" cannot list its keys, so they cannot be found by prefix. ` +
        'Give the entries tags and use invalidateTags.',
      { operation, tier: this.name },
    );
  }

  /** The error of a synchronous call that meets this tier. */
  notSynchronous(): TypeError {
    return new TypeError(
      `tiercache: a synchronous call needs synchronous tiers, but "${this.name}" answers with promises`,
    );
  }

  /** Counts a failure and wraps it in an error that names this tier. */
  failure(operation: string, cause: unknown): CacheError {
    this.counters.errors++;
    const reason = messageOf(cause);
    const message = `tiercache: ${operation} failed on tier "${this.name}": ${reason}`;
    return new CacheError(message, { operation, tier: this.name, cause });
  }

  /** Reports a failure that the caller will not see. */
  report(operation: string, cause: unknown): undefined {
    this.telemetry.report(this.failure(operation, cause));
  }

  /** A subclass of a synchronous storage may answer with a promise all the same. */
  private unlessPromise(held: unknown): ICacheEntry | undefined {
    if (!isThenable(held)) return this.isBare ? { content: held, meta: false } : undefined;
    held.then(ignore, ignore);
    return undefined;
  }
}
