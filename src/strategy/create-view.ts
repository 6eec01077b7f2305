import { invalidOption } from '../support/errors.js';
import { Telemetry } from '../telemetry/telemetry.js';
import { Engine } from './engine.js';
import type { IStrategyOptions } from './options.js';
import { Limiters } from './policies/limiter.js';
import { DEFAULT_SETTINGS, parseDeadline, withOptions, type ISettings } from './settings.js';
import { nestedViews, toTierSpecs } from './tiers/sources.js';
import { View } from './view.js';

/** The view of a new strategy over `sources`. */
export function createStrategyView(
  sources: readonly unknown[],
  options: IStrategyOptions | undefined,
): View {
  if (typeof options !== 'object' && options !== undefined) {
    throw invalidOption('options', 'an object such as { ttl: 60 }', options);
  }
  const { storageTimeout, logger, ...defaults } = options ?? {};
  if (logger !== undefined && typeof logger?.warn !== 'function') {
    throw invalidOption('logger', 'an object with a warn method, such as console', logger);
  }
  const timeoutMs =
    storageTimeout === undefined ? undefined : parseDeadline(storageTimeout, 'storageTimeout');
  const nested = nestedViews(sources);
  const settings = withOptions(inheritedFrom(nested[0]), defaults);
  const inner = nested.map(({ engine }) => engine.telemetry);
  const engine = new Engine(
    toTierSpecs(sources, { isBare: false, isReadOnly: false, timeoutMs }),
    new Telemetry(logger ?? inner[0]?.logger, inner),
    nested[0]?.engine.limiters ?? new Limiters(),
  );
  return new View(engine, '', settings);
}

/**
 * The view of what a decorator was given in place of one strategy. Storages in the list are used
 * bare, and statistics, events and reports go to the first strategy in it.
 */
export function createListView(sources: readonly unknown[]): View {
  const first: View | undefined = nestedViews(sources)[0];
  const engine = new Engine(
    toTierSpecs(sources, { isBare: true, isReadOnly: false, timeoutMs: undefined }),
    first?.engine.telemetry ?? new Telemetry(undefined, []),
    first?.engine.limiters ?? new Limiters(),
  );
  return new View(engine, '', inheritedFrom(first));
}

/** What and how long to store stays with a nested strategy's own tiers; its policies carry over. */
function inheritedFrom(view: View | undefined): ISettings {
  if (!view) return DEFAULT_SETTINGS;
  return { ...view.defaults, ttl: undefined, isCachedForever: false, cacheIf: undefined };
}
