// Stored data as text that is safe on a terminal.
import { inspect } from 'node:util';

/** Controls, line separators, lone surrogates and the marks that reorder text. */
const UNSAFE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** `text` with all that a terminal would act on escaped as in JSON, except for line feeds. */
export function escapeControls(text: string): string {
  return text.replace(UNSAFE, (unit) =>
    unit === '\n' ? unit : `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** A key or a tag on one line: as it is, or as a JSON string where that would mislead. */
export function showName(name: string): string {
  const isObvious = name.search(UNSAFE) < 0 && !/^$|^["\s]|\s$/.test(name);
  return isObvious ? name : JSON.stringify(name);
}

/** A value in full, with its types. */
export function showValue(value: unknown): string {
  return inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null });
}

/** `text` without the credentials of any URL in it, even one that is malformed. */
export function hidePasswords(text: string): string {
  return text.replace(/(?<=:\/\/?)(?!\/).*@/g, '***@').replace(/(?<=password=)[^\s&]+/gi, '***');
}

const TIME_UNITS = [
  ['d', 86_400, Infinity],
  ['h', 3600, 24],
  ['m', 60, 60],
  ['s', 1, 60],
] as const;

/** Milliseconds as `250ms`, `4m 59s` or `2d 3h`. */
export function showDuration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)}ms`;
  const seconds = Math.round(ms / 1000);
  return TIME_UNITS.map(([unit, size, limit]) => `${Math.floor(seconds / size) % limit}${unit}`)
    .filter((part) => !part.startsWith('0'))
    .join(' ');
}

/** `1 key` or `1,200 keys`. */
export function countOf(count: number, noun: string): string {
  return `${showNumber(count)} ${noun}${count === 1 ? '' : 's'}`;
}

/** A number with its thousands set apart. */
export function showNumber(number: number): string {
  return number.toLocaleString('en-US');
}
