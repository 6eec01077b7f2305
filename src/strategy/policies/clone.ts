import { copy } from 'fast-copy';

/** `value`, or under `clone` a deep copy that keeps classes, cycles and binary data. */
export function isolated<T>(value: T, { clone }: { clone?: boolean }): T {
  return clone ? copy(value) : value;
}
