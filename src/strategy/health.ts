import type { Engine } from './engine.js';
import type { Tier } from './tiers/tier.js';

/** `'degraded'` still answers, but something has failed; `'down'` is not being asked. */
export type HealthStatus = 'healthy' | 'degraded' | 'down';

/** The state of one tier. */
export interface ITierHealth {
  /** The storage's `name`. */
  name: string;
  /** `'down'` while its circuit breaker is open. */
  state: HealthStatus;
  /** Why it is not healthy. */
  reason?: string;
}

/** The state of a strategy, as its latest requests show it. */
export interface IHealth {
  /** `'down'` if every tier is, `'healthy'` if every tier is, and otherwise `'degraded'`. */
  status: HealthStatus;
  /** Fastest first. */
  tiers: ITierHealth[];
}

/** The health of `engine`. It asks no server, so it answers at once in an outage too. */
export function healthOf(engine: Engine): IHealth {
  const tiers = engine.tiers.map((tier) => ({ name: tier.name, ...stateOf(engine, tier) }));
  const allAre = (status: HealthStatus): boolean => tiers.every(({ state }) => state === status);
  return { status: allAre('healthy') ? 'healthy' : allAre('down') ? 'down' : 'degraded', tiers };
}

function stateOf(engine: Engine, tier: Tier): Omit<ITierHealth, 'name'> {
  const { breaker, debts, driver } = tier.guard;
  if (engine.isClosed) return { state: 'down', reason: 'the cache was closed' };
  if (breaker.isOpen) return { state: 'down', reason: breaker.reason };
  const reason =
    breaker.reason ??
    driver.coordinator?.outage() ??
    (debts.size > 0 ? `${debts.size} invalidations are waiting to be replayed` : undefined) ??
    (engine.localCopies.isUnheard(tier)
      ? "other processes' invalidations are not heard"
      : undefined);
  return reason === undefined ? { state: 'healthy' } : { state: 'degraded', reason };
}
