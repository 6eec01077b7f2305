import { copy } from 'fast-copy';
import type { ISettings } from '../settings.js';

/** `value`, or under `clone` a deep copy that keeps classes, cycles and binary data. */
export function isolated<T>(value: T, { clone }: ISettings): T {
  return clone ? copy(value) : value;
}
