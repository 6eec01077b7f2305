// Making a cache of what the user gave: storages, strategies and read-only tiers.
import { asTier } from '../storage/as-tier.js';
import type { IAnyStorage } from '../storage/contract.js';
import type { IReadOnlyTier } from '../storage/read-only.js';
import { invalidOption } from '../support/errors.js';
import { warnIfMilliseconds } from '../telemetry/milliseconds.js';
import { Telemetry } from '../telemetry/telemetry.js';
import { Engine } from './engine.js';
import { changed, DEFAULT_SETTINGS, namesLifetime, type ISettings } from './model/settings.js';
import type { IStrategyOptions } from './options.js';
import { parseDeadline, parseWindow, withOptions } from './settings.js';
import { Guard } from './tier/guard.js';
import type { ITierSpec, Tier } from './tier/tier.js';
import { View, viewOf } from './view.js';

/** The default `storageTimeout`. */
const DEFAULT_TIMEOUT_MS = 1000;
const TENANT_AS_TIER =
  'tiercache: a cache with the tenant option cannot be a tier. Use it by itself, or give its namespace(name).';

/** How the storages in a list are to be used. */
interface ISourceContext {
  readonly isBare: boolean;
  readonly isReadOnly: boolean;
  /** `undefined` keeps a nested strategy's own. */
  readonly timeoutMs: number | undefined;
}

/** The view of a new strategy over `sources`. */
export function createStrategyView(
  sources: readonly unknown[],
  options: IStrategyOptions | undefined,
): View {
  if (typeof options !== 'object' && options !== undefined) {
    throw invalidOption('options', 'an object such as { ttl: 60 }', options);
  }
  const { storageTimeout, logger, replicaLag, waitUntil, ...defaults } = options ?? {};
  if (logger !== undefined && typeof logger?.warn !== 'function') {
    throw invalidOption('logger', 'an object with a warn method, such as console', logger);
  }
  if (waitUntil !== undefined && typeof waitUntil !== 'function') {
    throw invalidOption('waitUntil', 'a function', waitUntil);
  }
  const timeoutMs =
    storageTimeout === undefined ? undefined : parseDeadline(storageTimeout, 'storageTimeout');
  const lag = replicaLag === undefined ? undefined : parseWindow(replicaLag, 'replicaLag');
  if (lag === Infinity) throw invalidOption('replicaLag', 'a finite duration', replicaLag);
  const views = nestedViews(sources);
  const settings = withOptions(inheritedFrom(views[0]), defaults);
  const nested = views.map(({ engine }) => engine);
  const inner = nested.map(({ telemetry }) => telemetry);
  const specs = toTierSpecs(sources, { isBare: false, isReadOnly: false, timeoutMs });
  const telemetry = new Telemetry(logger ?? inner[0]?.logger, inner);
  const engine = new Engine(specs, telemetry, nested, lag, waitUntil);
  warnIfMilliseconds(engine.telemetry, defaults.ttl);
  return new View(engine, '', settings);
}

/**
 * The view of what a decorator was given in place of one strategy. Storages in the list are used
 * bare, and statistics, events and reports go to the first strategy in it.
 */
export function createListView(sources: readonly unknown[]): View {
  const views = nestedViews(sources);
  const nested = views.map(({ engine }) => engine);
  const specs = toTierSpecs(sources, { isBare: true, isReadOnly: false, timeoutMs: undefined });
  const telemetry = nested[0]?.telemetry ?? new Telemetry(undefined, []);
  return new View(new Engine(specs, telemetry, nested), '', inheritedFrom(views[0]));
}

/** What and how long to store stays with a nested strategy's own tiers; its policies carry over. */
function inheritedFrom(view: View | undefined): ISettings {
  if (!view) return DEFAULT_SETTINGS;
  return changed(view.defaults, { ttl: undefined, isCachedForever: false, cacheIf: undefined });
}

function nestedViews(sources: readonly unknown[]): View[] {
  return sources.map(viewOf).filter((view) => view !== undefined);
}

/** Flattens storages, strategies and read-only tiers into one list of storages. */
function toTierSpecs(sources: readonly unknown[], context: ISourceContext): ITierSpec[] {
  return sources.flatMap((given): ITierSpec[] => {
    const view = viewOf(given);
    // The tiers around it would give one tenant's values to another.
    if (view?.ofTenant) throw new TypeError(TENANT_AS_TIER);
    if (view) return view.engine.tiers.all.map((tier) => nested(tier, view, context));
    const source = asTier(given);
    const { readOnlySource, layers } = Object(source) as IReadOnlyTier & IAnyStorage;
    if (readOnlySource) return toTierSpecs([readOnlySource], { ...context, isReadOnly: true });
    if (Array.isArray(layers)) return toTierSpecs(layers, context);
    assertStorage(source, context.isReadOnly);
    const timeoutMs = context.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    return [{ ...context, guard: Guard.of(source), space: '', timeoutMs, defaults: undefined }];
  });
}

function nested(own: Tier, view: View, context: ISourceContext): ITierSpec {
  const tier = own.spec;
  return {
    ...tier,
    guard: view.subclass ? Guard.of(view.subclass.storageFor(own)) : tier.guard,
    space: tier.space + view.space,
    isReadOnly: tier.isReadOnly || context.isReadOnly,
    timeoutMs: context.timeoutMs ?? tier.timeoutMs,
    defaults: merged(tier.defaults, view.defaults),
  };
}

/** What and how long to store: the outer strategy's word where it has one, or else the inner's. */
function merged(inner: ISettings | undefined, outer: ISettings): ISettings {
  return {
    ...(namesLifetime(outer) ? outer : (inner ?? outer)),
    cacheIf: outer.cacheIf ?? inner?.cacheIf,
  };
}

function assertStorage(source: unknown, isReadOnly: boolean): asserts source is IAnyStorage {
  const has = (...methods: string[]): boolean =>
    methods.every(
      (name) => typeof (Object(source) as Record<string, unknown>)[name] === 'function',
    );
  const isComplete = isReadOnly
    ? has('getItem') || has('getItems')
    : has('getItem', 'setItem', 'clear') || has('getItems', 'setItems', 'clear');
  if (isComplete) return;
  const methods = isReadOnly ? 'getItem' : 'getItem, setItem and clear (or their batch forms)';
  throw invalidOption('a tier', `a strategy, or a storage with ${methods}`, source);
}
