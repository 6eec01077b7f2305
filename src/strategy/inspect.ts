// Looking into a cache without using it: nothing is copied, renewed or counted.
import type { ICacheEntry } from '../storage/contract.js';
import { NAMESPACES } from '../storage/shapes.js';
import { steadyTime } from '../support/clock.js';
import type { HealthStatus, IHealth, ITierHealth } from '../telemetry/health.js';
import { noteCall } from './answers.js';
import type { Engine } from './engine.js';
import { isFollowed } from './features/dependencies.js';
import type { IFeed } from './features/feature.js';
import { Call } from './flight/call.js';
import { endUnstored } from './flight/outcome.js';
import { skipsCache } from './load/scope.js';
import { expiryOf, fits } from './model/entry.js';
import { methodTag, toUserKey } from './model/key-space.js';
import { Reading } from './tier/read.js';
import { scan, type Filter } from './tier/scan.js';
import type { Tier } from './tier/tier.js';
import type { View } from './view.js';

/** What `inspect` tells of an entry. */
export interface IEntryInfo {
  /** The name of the first tier that holds it. */
  tier: string;
  /** Milliseconds since it was written or renewed; `undefined` if it never expires. */
  ageMs: number | undefined;
  /** Milliseconds until it expires; `Infinity` for never. */
  remainingMs: number;
  /** Its tags. */
  tags: string[];
  /** The tags that it depends on through what its loader used, such as tables and rows, if any. */
  dependsOn?: string[];
}

/** See `IEntryInfo.dependsOn`. */
export function dependenciesOf({ dependsOn = [] }: ICacheEntry): Pick<IEntryInfo, 'dependsOn'> {
  const tags = dependsOn.flatMap(
    (key) => /^~tag:(.*)/s.exec(key.replace(NAMESPACES, ''))?.[1] ?? [],
  );
  const own = tags.filter((tag) => !tag.startsWith(methodTag('')));
  return own.length > 0 ? { dependsOn: [...new Set(own)] } : {};
}

/** Describes the fresh entry under `key`; with `mustFit`, only one that `getItem` would give. */
export async function inspect(
  { engine, site }: View,
  key: string,
  mustFit = false,
): Promise<IEntryInfo | undefined> {
  const call = new Call(engine.tiers, site, 'load', undefined, []);
  if (call.scope && skipsCache(call.scope)) return undefined;
  // What a loader makes of the answer depends on the key, as after any read.
  const flight = engine.flights.open(call, key, 0);
  if (call.scope) noteCall(call.scope, flight);
  try {
    for (const tier of engine.tiers.all) {
      const entry = (await call.budget.ask(tier, new Reading(tier, [key])))?.[0];
      const now = Date.now();
      if (!entry || now >= expiryOf(entry) || (mustFit && !fits(entry, site.settings))) continue;
      if (!isFollowed(entry, engine.feeds)) continue;
      flight.endSearchWith(entry);
      return {
        tier: tier.name,
        ageMs: entry.meta ? Math.max(0, now - entry.meta.createdAt) : undefined,
        remainingMs: expiryOf(entry) - now,
        tags: (entry.tags ?? []).slice(),
        ...dependenciesOf(entry),
      };
    }
    return undefined;
  } finally {
    endUnstored(flight, 'value', undefined);
  }
}

/** The keys in `space` that start with `prefix` and have a fresh entry, each once. */
export async function* listKeys(
  engine: Engine,
  space: string,
  prefix: string,
): AsyncGenerator<string> {
  const unable = engine.tiers.writable.find(({ guard }) => !guard.facade.canList);
  if (unable) throw unable.cannotList('keys');
  const seen = new Set<string>();
  const isFresh: Filter = (entry) => Date.now() < expiryOf(entry);
  for (const tier of engine.tiers.all.filter(({ guard }) => guard.facade.canList)) {
    for await (const keys of scan(tier, space, prefix, isFresh)) {
      for (const key of keys) if (!seen.has(key) && seen.add(key)) yield toUserKey(space, key)!;
    }
  }
}

/** The health of `engine`. It asks no server, so it answers at once in an outage too. */
export function healthOf(engine: Engine): IHealth {
  const tiers = engine.tiers.all.map((tier) => ({ name: tier.name, ...stateOf(engine, tier) }));
  const allAre = (status: HealthStatus): boolean => tiers.every(({ state }) => state === status);
  const feeds = engine.feeds.map(healthOfFeed);
  const isHealthy = allAre('healthy') && feeds.every(({ state }) => state === 'healthy');
  const status = isHealthy ? 'healthy' : allAre('down') ? 'down' : 'degraded';
  return { status, tiers, ...(feeds.length > 0 && { feeds }) };
}

function healthOfFeed({ name, trustedUntil, problem }: IFeed): ITierHealth {
  if (steadyTime() < trustedUntil)
    return problem ? { name, state: 'degraded', reason: problem } : { name, state: 'healthy' };
  return { name, state: 'down', reason: `it lags behind${problem ? `: ${problem}` : ''}` };
}

function stateOf(engine: Engine, tier: Tier): Omit<ITierHealth, 'name'> {
  const { breaker, debts, facade, inbox } = tier.guard;
  const isUnheard = inbox.heard && steadyTime() >= inbox.heard.at + inbox.heard.grace;
  if (engine.tiers.isClosed) return { state: 'down', reason: 'the cache was closed' };
  if (breaker.isOpen) return { state: 'down', reason: breaker.reason };
  const reason =
    breaker.reason ??
    facade.fencing?.outage?.() ??
    (debts.size > 0 ? `${debts.size} invalidations are waiting to be replayed` : undefined) ??
    (isUnheard ? "other processes' invalidations are not heard" : undefined);
  return reason === undefined ? { state: 'healthy' } : { state: 'degraded', reason };
}
