import { createCopier, type State } from 'fast-copy';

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

function copyError<T>(error: T, state: State): T {
  const made = Object.setPrototypeOf(new Error(), Object.getPrototypeOf(error) as object) as T;
  state.cache.set(error as object, made);
  for (const name of Reflect.ownKeys(error as object)) {
    Object.defineProperty(made, name, {
      value: state.copier(Reflect.get(error as object, name), state),
      enumerable: Object.prototype.propertyIsEnumerable.call(error, name),
      writable: true,
      configurable: true,
    });
  }
  return made;
}

const copy = createCopier({ createCache: () => new Copies(), methods: { error: copyError } });

/** `value`, or under `clone` a deep copy that keeps classes, cycles and binary data. May throw. */
export function copyForCache<T>(value: T, { clone }: { clone?: boolean }): T {
  return clone ? copy(value) : value;
}

/** The same for a caller. What cannot be copied was not stored, so it is returned as it is. */
export function isolated<T>(value: T, settings: { clone?: boolean }): T {
  try {
    return copyForCache(value, settings);
  } catch {
    return value;
  }
}
