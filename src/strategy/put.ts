// A write whose value takes time to make. It holds flights and leases meanwhile, as a load does, to
// find out whether another invalidation of its key overtakes it.
import type { ICacheEntry } from '../storage/contract.js';
import { keyVersionOf } from '../storage/shapes.js';
import {
  all,
  andThen,
  attempt,
  ignore,
  isThenable,
  type MaybePromise,
} from '../support/maybe-async.js';
import { isObservable } from '../support/one-shot.js';
import { atMost } from '../support/timers.js';
import { Call, counts } from './flight/call.js';
import { canJudge, catchUp } from './flight/catch-up.js';
import type { Flight } from './flight/flight.js';
import { hooksOf } from './flight/hooks.js';
import { lease } from './flight/leases.js';
import { entryAt, isOneShot } from './flight/outcome.js';
import type { Invalidation } from './invalidation/invalidation.js';
import type { IRecord } from './load/record.js';
import { releaseScopes, runInScope, useScopes } from './load/scope.js';
import type { ISite } from './load/site.js';
import { invalidations } from './tags/history.js';
import type { ITerms } from './tier/facade.js';
import type { Tier } from './tier/tier.js';
import type { Door } from './view.js';

/**
 * What becomes of it when it is overtaken:
 * - `'put'` (`@CachePut`) has changed the data, and nobody can tell which change came last. It deletes.
 * - `'reload'` (`force`, `refresh`) has only read, so what overtook it is newer, and is left alone.
 *   An earlier reload that ends first does not count as overtaking.
 * - `'rewrite'` has read the entry itself. It writes nothing, and its caller starts again.
 */
export type PutKind = 'put' | 'reload' | 'rewrite';

/** Of one key. `'ask'`: another process has written it, and only the shared tier knows who was first. */
type Fate = 'store' | 'delete' | 'ask' | 'leave';
type Keys = (string | undefined)[];
type Entries = Map<string, ICacheEntry | undefined>;

/** One such write, from before its value is made until it has landed. */
export class Put {
  readonly call: Call;
  /** Settles when its leases have been granted, or have failed. */
  readonly leased: MaybePromise<unknown>;
  /** The keys that a rewrite has left alone. */
  readonly overtaken: string[] = [];
  /** The one tier that gets the values. The others only lose their copies. */
  onlyIn: Tier | undefined = undefined;
  private isSent = false;
  /** If it ends unsent, as after an error, a load around it never learns what it has used. */
  private hasEnded = false;
  private readonly since: number;
  private readonly localAnswers = counts.localAnswers;
  private readonly flights = new Map<string, Flight>();
  private readonly fenced: Tier[];
  private readonly record: IRecord | undefined;

  /** `keys` are those known so far. Other processes' changes of any other are seen by broadcast. */
  constructor(
    private readonly door: Door,
    site: ISite,
    keys: Keys,
    private readonly kind: PutKind,
    private readonly invalidate: (invalidation: Invalidation) => MaybePromise<void>,
  ) {
    const { tiers, flights } = door.engine;
    for (const { guard } of tiers.writable) guard.history.includeKeys();
    const call = (this.call = new Call(
      tiers,
      site,
      kind === 'reload' ? kind : 'put',
      undefined,
      [],
    ));
    this.record = kind === 'rewrite' ? undefined : hooksOf(call.site).record?.(call);
    if (this.record) useScopes();
    this.since = invalidations.count;
    this.fenced = call.isIsolated ? [] : tiers.fenced.filter(({ fence }) => fence!.replace);
    for (const key of new Set(keys))
      if (key !== undefined) this.flights.set(key, flights.open(call, key, 0));
    this.leased = all(this.fenced.map((it) => lease(call, it, [...this.flights.values()], false)));
    const isOutdated = (it: Flight): boolean =>
      !it.mayStore || tiers.changedSince(it.key, site.settings, it.since);
    if (this.record && call.scope?.record?.isOpen)
      call.scope.record.noteRunning(
        () =>
          !this.isSent &&
          (this.hasEnded || this.record!.isOutdated || [...this.flights.values()].some(isOutdated)),
      );
  }

  /** Runs what makes the value, and records what that uses if the site asks for it. */
  run<T>(action: () => T): T {
    return this.record ? runInScope({ record: this.record }, action) : action();
  }

  /**
   * Stores `values` under `keys`, and deletes `aliases`. One that cannot be stored is reported,
   * and deletes. `isInstant`: no time has passed, so nothing is awaited.
   */
  store(
    keys: Keys,
    values: unknown[],
    args: readonly unknown[],
    aliases: string[],
    isInstant = false,
  ): MaybePromise<void> {
    const { site, tiers } = this.call;
    const others = aliases.filter((key) => !keys.includes(key));
    if (this.door.subclass) return this.storeThrough(keys, values, args, others);
    const entryOf = (value: unknown): ICacheEntry | undefined =>
      // Whoever ran the method has warned of an Observable, under that method's name.
      isObservable(value) || isOneShot(tiers.telemetry, site, value)
        ? undefined
        : entryAt(site, value, args, Date.now(), this.record);
    const report = (error: unknown): undefined =>
      tiers.telemetry.reportFailure('write', `a result for ${site.label} was not stored`, error);
    const entries: Entries = new Map();
    keys.forEach(
      (key, i) =>
        key !== undefined &&
        entries.set(key, attempt(() => entryOf(values[i]), report) as ICacheEntry),
    );
    return this.write(entries, others, isInstant);
  }

  /** The same for entries that are ready. */
  write(entries: Entries, aliases: string[] = [], isInstant = false): MaybePromise<void> {
    const { call, record, fenced } = this;
    if (record) record.isOpen = false;
    if (isInstant || fenced.length === 0) return this.send(entries, aliases, [], call.isIsolated);
    // Only the broadcast can tell of a key that has no lease.
    const mustHear = [...entries.keys()].some((key) => !this.flights.has(key));
    const flights = [...this.flights.values()];
    for (const flight of flights) flight.toWrite = entries.get(flight.key);
    // As for a load: a copy that it used may be older than an invalidation that is not heard yet.
    const mayBeOld =
      !record && this.kind !== 'rewrite' && counts.localAnswers !== this.localAnswers;
    const judge = (tier: Tier): MaybePromise<boolean> =>
      canJudge(call, tier, flights, { record, mayBeOld }, mustHear);
    return Promise.resolve(this.leased)
      .then(() => Promise.all(fenced.map(judge)))
      .then((verdicts) => this.send(entries, aliases, fenced, verdicts.includes(false)));
  }

  /** Gives up what it holds. To be called whether or not anything was written. */
  end(): void {
    this.hasEnded = true;
    if (this.record) releaseScopes();
    void andThen(this.leased, () => this.flights.forEach((flight) => flight.end()));
  }

  /** `isBlind`: nothing can tell whether it was overtaken, or its transaction may be rolled back. */
  private send(
    entries: Entries,
    aliases: string[],
    judges: Tier[],
    isBlind: boolean,
  ): MaybePromise<void> {
    const { call, kind } = this;
    const { tiers, budget } = call;
    // A refusal leaves the key alone only where no other shared tier has been given the value.
    const judge =
      kind !== 'put' && judges.length === 1 && isOnlyShared(judges[0], tiers.writable)
        ? judges[0]
        : undefined;
    this.isSent = true;
    const fates = new Map<string, Fate>();
    for (const [key, entry] of entries) {
      const fate = isBlind ? 'delete' : this.fateOf(key, entry, judge);
      fates.set(key, fate);
      if (fate === 'delete') entries.set(key, undefined);
      else if (fate === 'ask') this.onlyIn = judge;
      else if (fate === 'leave' && entries.delete(key)) this.overtaken.push(key);
    }
    const refused: string[] = [];
    const termsOf = (tier: Tier, key: string): ITerms | false | undefined => {
      if (this.onlyIn && tier !== this.onlyIn) return false;
      if (!judges.includes(tier)) return undefined;
      const lease = this.flights.get(key)?.leases?.[tier.index];
      return {
        lease,
        pins: call.pins?.[tier.index],
        isReload: tier === judge,
        onRefused: () => refused.push(key),
      };
    };
    const written = this.invalidate({
      kind: 'sets',
      entries,
      aliases,
      settings: call.site.settings,
      termsOf,
      deadline: budget.lastDeadline(judges),
      reloadedBy: kind === 'put' ? undefined : call.number,
    });
    const writtenAt = invalidations.count;
    const outer = call.scope?.record;
    if (this.record && outer?.isOpen)
      for (const [key, fate] of fates) {
        const stored = fate === 'store' ? entries.get(key) : undefined;
        outer.noteWrite(key, stored, this.record, call.site, written);
      }
    const failed = this.fenced.find((tier) => budget.hasFailed(tier));
    if (failed && isThenable(written)) {
      // It is not waited for a second time. The delete is on its way, or owed.
      written.catch(ignore);
      throw failed.failure('write', new Error(failed.guard.breaker.reason ?? 'it does not answer'));
    }
    return andThen(written, () =>
      this.afterRefusals(
        refused.filter((key) => kind === 'rewrite' || fates.get(key) !== 'ask'),
        judge,
        writtenAt,
      ),
    );
  }

  private fateOf(key: string, entry: ICacheEntry | undefined, judge: Tier | undefined): Fate {
    const { kind, record, since } = this;
    const { tiers } = this.call;
    const flight = this.flights.get(key);
    const isRevoked = flight?.standing === 'revoked';
    const canAsk = judge && flight?.leases?.[judge.index];
    if (kind === 'rewrite' && isRevoked) return entry && canAsk ? 'ask' : 'leave';
    const basis = record ? { tags: entry?.tags } : entry;
    if (!entry || record?.isOutdated || tiers.changedSince(key, basis!, since)) return 'delete';
    const wasWritten = this.wasWritten(key, since);
    // A reload that began later may have read newer data, and would leave this value alone.
    const isLater = ({ call }: Flight): boolean =>
      call.purpose === 'reload' && call.number > this.call.number;
    if (kind === 'put')
      return isRevoked || wasWritten || this.door.engine.flights.find(key, isLater)
        ? 'delete'
        : 'store';
    if (!isRevoked) return 'store';
    if (canAsk) return wasWritten ? 'ask' : 'delete';
    const hearsOthers = tiers.writable.some(({ guard }) => guard.facade.coordination.broadcast);
    return wasWritten && !hearsOthers ? 'leave' : 'delete';
  }

  /** The other tiers were given the values before a fenced one refused them. */
  private afterRefusals(
    keys: string[],
    judge: Tier | undefined,
    writtenAt: number,
  ): MaybePromise<void> {
    if (keys.length === 0) return;
    if (!judge) return this.invalidate({ kind: 'keys', keys });
    if (this.kind === 'rewrite') return void this.overtaken.push(...keys);
    // A lease that Redis has evicted is refused too, and then nobody has replaced the old value.
    return andThen(catchUp(this.call, judge), () => {
      const unexplained = keys.filter((key) => !this.wasWritten(key, writtenAt));
      if (unexplained.length > 0) return this.invalidate({ kind: 'keys', keys: unexplained });
    });
  }

  /** What a subclass calls the keys is not known, so any invalidation since may have been theirs. */
  private storeThrough(
    keys: Keys,
    values: unknown[],
    args: readonly unknown[],
    others: string[],
  ): MaybePromise<void> {
    const { site, tiers, isIsolated } = this.call;
    const isLast =
      !isIsolated && tiers.writable.every(({ guard }) => guard.history.latest <= this.since);
    const written = keys.map(
      (key, i) =>
        key !== undefined &&
        this.door.subclass!.set(site, key, isLast ? values[i] : undefined, args),
    );
    if (others.length > 0) written.push(this.invalidate({ kind: 'keys', keys: others }));
    return andThen(all(written), ignore);
  }

  private wasWritten(key: string, since: number): boolean {
    const { tiers } = this.call;
    const dependsOn = tiers.writable.map(({ space }) => keyVersionOf(space + key));
    return tiers.changedSince(key, { dependsOn }, since);
  }
}

/** Waits for the writes to `keys` that are on their way, for at most `share` of a tier's deadline. */
export function earlierWrites({ engine }: Door, keys: Keys, share: number): MaybePromise<unknown> {
  const waitFor = ({ guard, space, deadline }: Tier): unknown => {
    const earlier = guard.writer.order.unanswered(keys.map((key) => space + key));
    return earlier.length > 0 && atMost(deadline.ms * share, Promise.all(earlier));
  };
  return all(engine.tiers.writable.map(waitFor));
}

function isOnlyShared(tier: Tier, writable: Tier[]): boolean {
  return writable.every((it) => it === tier || (it.index < tier.index && !it.storage.isShared));
}
