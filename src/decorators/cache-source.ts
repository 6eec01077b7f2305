import { createListView } from '../strategy/calls.js';
import { viewOf, type View } from '../strategy/view.js';
import { getOrCreate } from '../support/collections.js';
import { invalidOption } from '../support/errors.js';
import { processWide } from '../support/process-wide.js';

interface IListNode {
  view?: View;
  readonly longer: WeakMap<object, IListNode>;
}

/** Equal lists get one view, so methods that name the same tiers share their loads in flight. */
const lists = processWide<IListNode>('lists', () => ({ longer: new WeakMap() }));

/** Whether a decorator was given `(self) => cache`. */
export function isProvider(source: unknown): source is (self: unknown) => unknown {
  return typeof source === 'function' && !('getItem' in source || 'getItems' in source);
}

/** Tells `source` which class it is used in, if it asks: NestJS must know before it makes one. */
export function announceHolder(source: unknown, holder: object): void {
  if (isProvider(source)) (source as { onHolder?(holder: object): void }).onHolder?.(holder);
}

/** Where a call that is made now goes: `view`, or if it has tenants, the caller's namespace. */
export function forCaller(view: View): View {
  return view.ofTenant ? view.ofTenant() : view;
}

/** The view of a strategy, a bare storage or a list of either. */
export function toView(cache: unknown): View {
  const sources: unknown[] = Array.isArray(cache) ? cache : [cache];
  const own = sources.length === 1 && viewOf(sources[0]);
  if (own) return own;
  // Without a tier there is nothing to tell one cache's loads from another's.
  if (sources.length === 0) return getOrCreate(emptyLists, sources, () => createListView([]));
  let node = lists;
  for (const source of sources) {
    if (Object(source) !== source) {
      throw invalidOption('the cache', 'a strategy, a storage or a list of them', source);
    }
    node = getOrCreate(node.longer, viewOf(source) ?? (source as object), () => ({
      longer: new WeakMap(),
    }));
  }
  return (node.view ??= createListView(sources));
}

const emptyLists = new WeakMap<object, View>();
