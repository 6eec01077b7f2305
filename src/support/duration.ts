import { invalidOption } from './errors.js';

/**
 * Seconds (fractions allowed), or text such as `'60'`, `'250ms'`, `'30s'`, `'5 min'`, `'1H'` or
 * `'7 days'`. `Infinity` means forever.
 */
export type Duration = number | string;

const UNITS: [pattern: RegExp, milliseconds: number][] = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(|s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|wks?|weeks?)$/, 604_800_000],
  [/^(y|yrs?|years?)$/, 31_536_000_000],
];

/** Converts a duration to whole milliseconds, or throws a `TypeError` that names `option`. */
export function parseDuration(value: unknown, option: string): number {
  const exact =
    typeof value === 'number' ? value * 1000 : typeof value === 'string' ? parseText(value) : NaN;
  if (Number.isNaN(exact)) {
    throw invalidOption(option, "seconds or a duration such as '250ms', '30s' or '5 min'", value);
  }
  // Servers reject lifetimes this long, and no process will see one end.
  if (exact > Number.MAX_SAFE_INTEGER / 2) return Infinity;
  return exact > 0 ? Math.max(1, Math.round(exact)) : Math.round(exact);
}

function parseText(text: string): number {
  const normal = text.trim().toLowerCase();
  if (normal === 'infinity') return Infinity;
  const match = /^([+-]?(?:\d+(?:\.\d*)?|\.\d+))\s*([a-z]*)$/.exec(normal);
  const unit = match && UNITS.find(([pattern]) => pattern.test(match[2]));
  return unit ? Number(match[1]) * unit[1] : NaN;
}
