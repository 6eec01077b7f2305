import type { CacheStorage } from '../../storage/contract.js';
import { invalidOption } from '../../support/errors.js';

import type { ISettings } from '../settings.js';
import { viewOf, type View } from '../view.js';
import type { IAnyStorage } from './driver.js';
import { Guard } from './guard.js';
import type { ITierSpec } from './tier.js';

/** The default `storageTimeout`. */
export const DEFAULT_TIMEOUT_MS = 1000;

/** Anything that can be read by key. */
export type Readable = { getItem(key: string): unknown } | { getItems(keys: string[]): unknown };

/** A tier that is never written: what `readOnly` returns. */
export interface IReadOnlyTier<T extends Readable = Readable> {
  /** The storage or strategy that is read. */
  readonly readOnlySource: T;
}

/**
 * Marks a tier that is never written, deleted from, cleared or closed. It needs only `getItem`,
 * and may hold a strategy's entries or plain values.
 */
export function readOnly<T extends Readable>(tier: T): IReadOnlyTier<T> {
  return { readOnlySource: tier };
}

/** How the storages in a list are to be used. */
export interface ISourceContext {
  readonly isBare: boolean;
  readonly isReadOnly: boolean;
  /** `undefined` keeps a nested strategy's own. */
  readonly timeoutMs: number | undefined;
}

/** The strategies among `sources`. */
export function nestedViews(sources: readonly unknown[]): View[] {
  return sources.map(viewOf).filter((view) => view !== undefined);
}

/** Flattens storages, strategies and read-only tiers into one list of storages. */
export function toTierSpecs(sources: readonly unknown[], context: ISourceContext): ITierSpec[] {
  return sources.flatMap((source): ITierSpec[] => {
    const view = viewOf(source);
    if (view) return view.engine.tiers.map((tier) => nested(tier, view, context));
    const { readOnlySource, layers } = Object(source) as IReadOnlyTier & IAnyStorage;
    if (readOnlySource) return toTierSpecs([readOnlySource], { ...context, isReadOnly: true });
    if (Array.isArray(layers)) return toTierSpecs(layers, context);
    assertStorage(source, context.isReadOnly);
    const timeoutMs = context.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    return [{ ...context, guard: Guard.of(source), space: '', timeoutMs, defaults: undefined }];
  });
}

function nested(tier: ITierSpec, view: View, context: ISourceContext): ITierSpec {
  return {
    guard: tier.guard,
    space: tier.space + view.space,
    isBare: tier.isBare,
    isReadOnly: tier.isReadOnly || context.isReadOnly,
    timeoutMs: context.timeoutMs ?? tier.timeoutMs,
    defaults: merged(tier.defaults, view.defaults),
  };
}

/** What and how long to store: the outer strategy's word where it has one, or else the inner's. */
function merged(inner: ISettings | undefined, outer: ISettings): ISettings {
  const namesLifetime = outer.ttl !== undefined || outer.isCachedForever;
  return {
    ...(namesLifetime ? outer : (inner ?? outer)),
    cacheIf: outer.cacheIf ?? inner?.cacheIf,
  };
}

function assertStorage(source: unknown, isReadOnly: boolean): asserts source is CacheStorage {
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
