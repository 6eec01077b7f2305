/** A `Map` or a `WeakMap`. */
interface ITable<K, V> {
  get(key: K): V | undefined;
  set(key: K, value: V): unknown;
}

/** The value under `key`, which `create` makes on first use. */
export function getOrCreate<K, V>(table: ITable<K, V>, key: K, create: () => NoInfer<V>): V {
  let value = table.get(key);
  if (value === undefined) table.set(key, (value = create()));
  return value;
}

/** `list` with `item` added. Most such lists stay at one item, and an empty one would grow to 17. */
export function appended<T>(list: T[] | undefined, item: T): T[] {
  if (!list) return [item];
  list.push(item);
  return list;
}

/** Keeps a table within `max` entries by dropping the older half, and tells `onDrop` of each. */
export function trim<K, V>(table: Map<K, V>, max: number, onDrop?: (value: V) => void): void {
  if (table.size <= max) return;
  for (const [key, value] of table) {
    if (table.size <= max / 2) return;
    table.delete(key);
    onDrop?.(value);
  }
}

/** Gathers what `source` yields into arrays of at most `size`. */
export async function* inBatches<T>(
  source: Iterable<T> | AsyncIterable<T>,
  size: number,
): AsyncGenerator<T[]> {
  let batch: T[] = [];
  for await (const item of source) {
    if (batch.push(item) < size) continue;
    yield batch;
    batch = [];
  }
  if (batch.length > 0) yield batch;
}

/** The names of an array's enumerable properties that are not elements. They are listed last. */
export function extraNamesOf(array: unknown[]): string[] {
  const names = Object.keys(array);
  const isIndex = (name: string): boolean => `${+name >>> 0}` === name && +name < array.length;
  let start = names.length;
  while (start > 0 && !isIndex(names[start - 1])) start--;
  return names.slice(start);
}

/** `items`, less those among `others`. */
export function without<T>(items: T[], others: T[]): T[] {
  const taken = new Set(others);
  return items.filter((item) => !taken.has(item));
}

/** Whether `options` has just the fields `known`. An object never counts: it may have changed. */
export function hasSameFields(
  options: object,
  known: Record<string, unknown>,
  knownCount: number,
): boolean {
  let count = 0;
  for (const name in options) {
    const value = (options as Record<string, unknown>)[name];
    if (value !== known[name] || value === undefined || typeof value === 'object') return false;
    count++;
  }
  return count === knownCount && typeof options === 'object';
}

/** Whether `value` has members that could be changed. */
export function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}
