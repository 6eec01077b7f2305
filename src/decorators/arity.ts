// `get(1)` and `get(1, undefined)` have different keys, but are one call to whoever evicts it.
import { signalsIn, withoutSignals } from '../keys/signals.js';
import { isObject } from '../support/collections.js';
import { isPlainObject } from '../support/plain-object.js';
import type { AnyFunction } from './disguise.js';

/** How many more arguments are allowed for when a function's source does not tell. */
const UNKNOWN_EXTRA = 3;
const MAX_PARAMETERS = 16;

/** The same call with every other number of trailing `undefined`s, up to `arity` arguments. */
export function otherSpellings(args: unknown[], arity: number): unknown[][] {
  if (args.length >= arity && args.at(-1) !== undefined && !args.some(isObject)) return [];
  const given = withoutSignals(args);
  let least = given.length;
  while (least > 0 && (given[least - 1] === undefined || isEmptyObject(given[least - 1]))) least--;
  const spellings: unknown[][] = [];
  for (let length = least; length <= Math.max(given.length, arity); length++) {
    const padded = Array.from({ length }, (_, i) => (i < least ? given[i] : undefined));
    if (length !== given.length || given.at(-1) !== padded.at(-1)) spellings.push(padded);
    // What is left of options that hold only a signal.
    if (length > least) spellings.push([...padded.slice(0, -1), {}]);
  }
  // An options object loses a signal in the key, but keeps a `signal` that is `undefined`.
  if (args.some(hasSignalField)) {
    const without = (options: object): object =>
      Object.fromEntries(Object.entries(options).filter(([name]) => name !== 'signal'));
    spellings.push(args.map((it) => (hasSignalField(it) ? { ...it, signal: undefined } : it)));
    spellings.push(args.map((it) => (hasSignalField(it) ? without(it) : it)));
  }
  return spellings;
}

function isEmptyObject(value: unknown): boolean {
  return isObject(value) && isPlainObject(value) && Reflect.ownKeys(value).length === 0;
}

function hasSignalField(value: unknown): value is object {
  if (!isObject(value) || !isPlainObject(value) || !Object.hasOwn(value, 'signal')) return false;
  const { signal } = value as { signal?: unknown };
  return signal === undefined || signalsIn([signal])[0] === signal;
}

/**
 * How many parameters `fn` has at most. `length` stops at the first that has a default, so commas
 * are counted in its source; counting too many only costs a delete of a key that is not there.
 */
export function arityOf(fn: AnyFunction): number {
  const source = String(fn);
  let [depth, commas, end] = [0, 0, source.indexOf('(')];
  for (; end >= 0 && end < source.length; end++) {
    if ('([{'.includes(source[end])) depth++;
    else if (')]}'.includes(source[end]) && --depth === 0) break;
    else if (source[end] === ',' && depth === 1) commas++;
  }
  const parameters = source.slice(source.indexOf('(') + 1, end);
  // Compilers turn defaults into `arguments`, and a bracket in a string would mislead the count.
  const isOpen =
    /\.\.\.|['"`/].*[()[\]{}]/.test(parameters) || /\barguments\b|\[native/.test(source);
  const count = Math.max(fn.length, parameters.trim() === '' ? 0 : commas + 1);
  return Math.min(count + (isOpen ? UNKNOWN_EXTRA : 0), MAX_PARAMETERS);
}
