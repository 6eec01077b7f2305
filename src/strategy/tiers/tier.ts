import type { ICacheEntry } from '../../storage/contract.js';
import type { ICoordinator } from '../../storage/coordinator.js';
import { CacheError, messageOf } from '../../support/errors.js';
import type { ITierCounters } from '../../telemetry/meters.js';
import type { Telemetry } from '../../telemetry/telemetry.js';
import { isNamespace } from '../key-space.js';
import type { ISettings } from '../settings.js';
import { Deadline } from './deadline.js';
import type { Guard } from './guard.js';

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

/** An entry to store under a key; no entry deletes it. */
export interface IPut {
  readonly key: string;
  readonly entry: ICacheEntry | undefined;
}

/** One storage in one strategy's list. Reading and writing it are in `read.ts` and `write.ts`. */
export class Tier implements ITierSpec {
  readonly guard: Guard;
  readonly space: string;
  readonly isBare: boolean;
  readonly isReadOnly: boolean;
  readonly timeoutMs: number;
  readonly defaults: ISettings | undefined;
  readonly name: string;
  readonly deadline: Deadline;
  readonly counters: ITierCounters;
  /** Present if writes to this tier are fenced by leases. */
  readonly fence: ICoordinator | undefined;

  constructor(
    spec: ITierSpec,
    /** Its place in the list. */
    readonly index: number,
    private readonly telemetry: Telemetry,
  ) {
    this.guard = spec.guard;
    this.space = spec.space;
    this.isBare = spec.isBare;
    this.isReadOnly = spec.isReadOnly;
    this.timeoutMs = spec.timeoutMs;
    this.defaults = spec.defaults;
    this.deadline = new Deadline(spec.timeoutMs);
    this.counters = telemetry.meters.ofTier(spec.guard.driver.storage);
    this.name = this.counters.name;
    this.fence = spec.isReadOnly ? undefined : spec.guard.driver.coordinator;
  }

  /** Whether the keys that start with `prefix` can be deleted here. */
  canDelete(prefix: string): boolean {
    const stored = this.space + prefix;
    return this.guard.driver.canList || stored === '' || (!this.isBare && isNamespace(stored));
  }

  /** The error for an operation that needs the tier's keys, when it cannot list them. */
  cannotList(operation: string): CacheError {
    return new CacheError(
      `tiercache: tier "${this.name}" cannot list its keys, so they cannot be found by prefix. ` +
        'Give the entries tags and use invalidateTags.',
      { operation, tier: this.name },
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
}
