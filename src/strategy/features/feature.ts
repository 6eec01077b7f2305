import { andThen } from '../../support/maybe-async.js';
import type { IFeedStats } from '../../telemetry/stats.js';
import type { FlightTable } from '../flight/flight-table.js';
import type { IHooks } from '../flight/hooks.js';
import type { IRecord } from '../load/record.js';
import type { ISettings } from '../model/settings.js';
import type { TierStack } from '../tier/stack.js';

/** A source of changes outside the cache, such as a database, that entries depend on through tags. */
export interface IFeed {
  readonly name: string;
  /** An entry that was loaded without this version of the feed is a miss. A new one counts as a change of defaults. */
  readonly version: string;
  /** Every entry that has read the source depends on this tag. */
  readonly tag: string;
  /** From this steady time on, changes may have been missed, and such entries are not fresh. */
  readonly trustedUntil: number;
  /** Why it is not keeping up, if it knows. */
  readonly problem: string | undefined;
  /** Called with each new record that follows it. */
  onLoad(record: IRecord): void;
  stats(): IFeedStats;
  close(): void;
}

/** The parts of a cache that features work with. */
export interface ICacheParts {
  readonly tiers: TierStack;
  readonly flights: FlightTable;
  readonly feeds: readonly IFeed[];
}

/** Gives the hooks that a feature needs for calls with these `settings`, if it needs any. */
export type Feature = (settings: ISettings, cache: ICacheParts) => IHooks | undefined;

/** The hooks of `first` and then `second`, with every field set, so that all have one hidden class. */
export function joined(first: IHooks, second: IHooks = {}): IHooks {
  const both = <Name extends keyof IHooks>(
    name: Name,
    chain: (a: NonNullable<IHooks[Name]>, b: NonNullable<IHooks[Name]>) => IHooks[Name],
  ): IHooks[Name] =>
    first[name] && second[name] ? chain(first[name], second[name]) : (first[name] ?? second[name]);
  return {
    kind: both('kind', (a, b) => `${a} ${b}`),
    quick: both('quick', (a, b) => (entry, key, now) => {
      const passed = a(entry, key, now);
      return passed && b(passed, key, now);
    }),
    takes: first.takes ?? second.takes,
    found: both(
      'found',
      (a, b) => (found, call, tier) => andThen(a(found, call, tier), (it) => b(it, call, tier)),
    ),
    hit: both('hit', (a, b) => (hits, tier, now) => (a(hits, tier, now), b(hits, tier, now))),
    record: second.record ?? first.record,
    store: both('store', (a, b) => (entry, site, record) => {
      const made = a(entry, site, record);
      return made && b(made, site, record);
    }),
    handOut: first.handOut ?? second.handOut,
  };
}
