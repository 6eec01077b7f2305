import type { IAnyStorage } from '../../storage/contract.js';
import { getOrCreate } from '../../support/collections.js';
import { processWide } from '../../support/process-wide.js';
import { TagHistory } from '../tags/history.js';
import { Breaker } from './breaker.js';
import type { Debts } from './debts.js';
import { Facade } from './facade.js';
import { Inbox } from './inbox.js';
import { Members } from './members.js';
import type { Recovery } from './recovery.js';
import type { Trust } from './trust.js';
import { Versions } from './versions.js';
import { Writer } from './writer.js';

/**
 * What every cache in the process that uses one storage must agree on: what was invalidated, and
 * what is pending, owed or broken. Keys here are the storage's own.
 */
export class Guard {
  readonly facade: Facade;
  readonly breaker: Breaker;
  readonly members = new Members();
  readonly history = new TagHistory(() => this.members.oldestSerial());
  readonly versions: Versions;
  readonly inbox: Inbox;
  readonly writer: Writer;
  readonly debts: Debts;
  readonly trust: Trust;
  readonly recovery: Recovery;
  /** An invalidation must delete the versions of its keys, as the storage does not by itself. */
  mustDeleteKeyVersions: boolean;
  /** Entries in it may depend on other entries' keys. */
  hasDependents = false;

  /** The one guard of `storage`. */
  static of(storage: IAnyStorage): Guard {
    const guards = processWide('guards', () => new WeakMap<object, Guard>());
    return getOrCreate(guards, storage, () => new Guard(storage));
  }

  private constructor(storage: IAnyStorage) {
    const facade = (this.facade = new Facade(storage));
    this.breaker = new Breaker(facade, () => this.onBreakerChange());
    this.inbox = new Inbox(facade, this.members, this.history);
    this.writer = new Writer(facade, this.breaker, this.history);
    this.versions = new Versions(this.writer);
    ({ debts: this.debts, trust: this.trust, recovery: this.recovery } = this.writer);
    // Another process may have stored dependents, whatever options this one has.
    this.mustDeleteKeyVersions =
      facade.outlivesProcess && !facade.coordination.tagVersions?.dropsKeyVersions;
  }

  /** From now on an invalidation of a key drops the key's version too, and is remembered. */
  expectDependents(): void {
    this.hasDependents = true;
    this.history.includeKeys();
    this.mustDeleteKeyVersions = !this.facade.coordination.tagVersions?.dropsKeyVersions;
  }

  private onBreakerChange(): void {
    const { isOpen, reason } = this.breaker;
    if (isOpen) this.recovery.schedule();
    for (const [telemetry, tier] of this.members.audience()) {
      telemetry.events.breaker.emit({ tier, state: isOpen ? 'open' : 'closed', reason });
    }
  }
}
