import { parseDuration } from '../support/duration.js';
import { invalidOption } from '../support/errors.js';
import type { IAsyncOnlyOptions, ILoadOptions } from './options.js';

/** Options after checking and merging: durations in milliseconds, 0 for a policy that is off. */
export interface ISettings {
  /** `undefined` leaves it to each tier: a nested strategy's default, or a bare storage's own. */
  ttl: number | ((value: unknown) => unknown) | undefined;
  isLazy: boolean;
  isCachedForever: boolean;
  cacheIf: ((value: unknown) => unknown) | undefined;
  clone: boolean;
  tags: string[] | ((value: unknown, ...args: unknown[]) => unknown) | undefined;
  sliding: boolean;
  jitter: number;
  refreshAhead: number;
  staleWhileRevalidate: number;
  staleIfError: number;
  softTimeout: number | undefined;
  timeout: number;
  errorTtl: number;
  deferWrite: boolean;
  concurrency: number;
  rateLimit: { max: number; per: number } | undefined;
  maxQueue: number;
  lock: boolean;
  /** Options that the strategy does not know, which go on to the storages. */
  passThrough: object | undefined;
}

/** The settings when no option is given. */
export const DEFAULT_SETTINGS: ISettings = {
  ttl: undefined,
  isLazy: true,
  isCachedForever: false,
  cacheIf: undefined,
  clone: false,
  tags: undefined,
  sliding: false,
  jitter: 0,
  refreshAhead: 0,
  staleWhileRevalidate: 0,
  staleIfError: 0,
  softTimeout: undefined,
  timeout: Infinity,
  errorTtl: 0,
  deferWrite: false,
  concurrency: Infinity,
  rateLimit: undefined,
  maxQueue: 10_000,
  lock: false,
  passThrough: undefined,
};

type Parser = (value: unknown, name: string) => unknown;

const flag: Parser = (value, name) => {
  if (typeof value !== 'boolean') throw invalidOption(name, 'true or false', value);
  return value;
};

const window: Parser = (value, name) => {
  const ms = parseDuration(value, name);
  if (ms < 0) throw invalidOption(name, 'a duration of zero or more', value);
  return ms;
};

/** An option that may be a function, which is given the value and must answer at once. */
const orFunction =
  (parse: Parser): Parser =>
  (value, name) => {
    if (typeof value !== 'function') return parse(value, name);
    if (value.constructor.name !== 'AsyncFunction') return value;
    throw new TypeError(`tiercache: ${name} must answer at once, so it cannot be async`);
  };

/** Parses a duration that must be above zero. */
export function parseDeadline(value: unknown, name: string): number {
  const ms = parseDuration(value, name);
  if (ms <= 0) throw invalidOption(name, 'a duration above zero', value);
  return ms;
}

const countFrom =
  (least: number): Parser =>
  (value, name) => {
    if ((Number.isInteger(value) || value === Infinity) && (value as number) >= least) return value;
    throw invalidOption(name, `a whole number of ${least} or more`, value);
  };

/** Checks a list of tags and returns it without repeats. */
export function parseTags(value: unknown, name: string): string[] {
  if (!Array.isArray(value)) throw invalidOption(name, 'an array of strings', value);
  for (const tag of value) {
    if (typeof tag !== 'string') throw invalidOption(`each of ${name}`, 'a string', tag);
  }
  return [...new Set<string>(value)];
}

const PARSERS = new Map<string, Parser>(
  Object.entries({
    ttl: orFunction(parseDuration),
    isLazy: flag,
    isCachedForever: flag,
    cacheIf: orFunction((value, name) => {
      throw invalidOption(name, 'a function', value);
    }),
    clone: flag,
    tags: orFunction(parseTags),
    sliding: flag,
    jitter: (value, name) => {
      if (typeof value === 'number' && value >= 0 && value <= 1) return value;
      throw invalidOption(name, 'a fraction from 0 to 1', value);
    },
    refreshAhead: window,
    staleWhileRevalidate: window,
    staleIfError: window,
    softTimeout: window,
    timeout: parseDeadline,
    errorTtl: window,
    deferWrite: flag,
    concurrency: countFrom(1),
    rateLimit: (value, name) => {
      const { max, per } = Object(value) as Record<string, unknown>;
      return { max: countFrom(1)(max, `${name}.max`), per: parseDeadline(per, `${name}.per`) };
    },
    maxQueue: countFrom(0),
    lock: flag,
  } satisfies Record<keyof ILoadOptions, Parser>),
);

/** Lays `options` over `base`. A wrong value throws a `TypeError` that names the option. */
export function withOptions(base: ISettings, options: object | undefined): ISettings {
  if (options === undefined || options === null) return base;
  if (typeof options !== 'object' || Array.isArray(options)) {
    throw invalidOption('options', 'an object such as { ttl: 60 }', options);
  }
  const settings = { ...base };
  // A lifetime that is named here outranks an inherited forever.
  if ((options as ILoadOptions).ttl !== undefined) settings.isCachedForever = false;
  for (const name in options) {
    const value = (options as Record<string, unknown>)[name];
    if (value === undefined) continue;
    const parse = PARSERS.get(name);
    if (parse) (settings as Record<string, unknown>)[name] = parse(value, name);
    else if (name === 'storageTimeout' || name === 'logger') {
      throw new TypeError(`tiercache: ${name} is an option of ExpirationStrategy, not of a call`);
    } else settings.passThrough = { ...settings.passThrough, [name]: value };
  }
  return settings;
}

const ASYNC_ONLY = Object.keys({
  refreshAhead: true,
  staleWhileRevalidate: true,
  softTimeout: true,
  timeout: true,
  deferWrite: true,
  concurrency: true,
  rateLimit: true,
  maxQueue: true,
  lock: true,
} satisfies Record<keyof IAsyncOnlyOptions, true>) as (keyof IAsyncOnlyOptions)[];

const ASYNC_ONLY_OFF = Object.fromEntries(ASYNC_ONLY.map((name) => [name, DEFAULT_SETTINGS[name]]));

/** Refuses, with a `TypeError`, an option that a synchronous call cannot honour. */
export function refuseAsyncOptions(options: ILoadOptions | undefined, caller: string): void {
  const name = options && ASYNC_ONLY.find((option) => options[option] !== undefined);
  if (name) throw new TypeError(`tiercache: ${caller} is synchronous, so it cannot take ${name}`);
}

/** A strategy's defaults as its synchronous calls see them: without the policies that wait. */
export function withoutAsyncPolicies(settings: ISettings): ISettings {
  return { ...settings, ...ASYNC_ONLY_OFF };
}

/** Whether a fresh entry can be returned as it is, with nothing else to do. */
export function hasPlainHits(options: ILoadOptions | ISettings): boolean {
  return !options.clone && !options.sliding && !options.refreshAhead && !options.tags;
}
