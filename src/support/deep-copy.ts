import { createCopier, type State } from 'fast-copy';
import { extraNamesOf } from './collections.js';

/** The copies made so far. Classes whose state is hidden get theirs here, before any walk. */
class Copies extends WeakMap<object, unknown> {
  override has(value: object): boolean {
    if (super.has(value)) return true;
    const tag = (value as { [Symbol.toStringTag]?: string })[Symbol.toStringTag];
    if (tag !== 'URL' && tag !== 'URLSearchParams' && tag !== 'Headers') return false;
    this.set(value, Reflect.construct(value.constructor, [value]));
    return true;
  }
}

function copyProperties<T>(from: T, to: T, names: (string | symbol)[], state: State): T {
  for (const name of names) {
    Object.defineProperty(to, name, {
      value: state.copier(Reflect.get(from as object, name), state),
      enumerable: Object.prototype.propertyIsEnumerable.call(from, name),
      writable: true,
      configurable: true,
    });
  }
  return to;
}

function copyError<T>(error: T, state: State): T {
  const made = Object.setPrototypeOf(new Error(), state.prototype) as T;
  state.cache.set(error as object, made);
  return copyProperties(error, made, Reflect.ownKeys(error as object), state);
}

/** Query results and matches have properties beside their elements. */
function copyArray(array: unknown[], state: State): unknown[] {
  const made = Object.setPrototypeOf(new Array(array.length), state.prototype) as unknown[];
  state.cache.set(array, made);
  array.forEach((element, index) => (made[index] = state.copier(element, state)));
  return copyProperties(array, made, extraNamesOf(array), state);
}

/** A copy that keeps classes, cycles and binary data. It throws past a depth of 1,000. */
export const deepCopy: <T>(value: T) => T = createCopier({
  createCache: () => new Copies(),
  methods: { array: copyArray, error: copyError },
});
