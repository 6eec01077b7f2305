/** Where a reported failure happened. */
export interface IFailureContext {
  /** What the cache was doing, such as `'read'`, `'write'` or `'load'`. */
  operation: string;
  /** The name of the tier that failed, if one did. */
  tier?: string;
  /** The error that lies behind this one. */
  cause?: unknown;
}

/** A failure inside the cache: what `on('error')` receives and an explicit write rejects with. */
export class CacheError extends Error {
  override readonly name: string = 'CacheError';
  /** What the cache was doing, such as `'read'`, `'write'` or `'load'`. */
  readonly operation: string;
  /** The name of the tier that failed, if one did. */
  readonly tier: string | undefined;

  constructor(message: string, { operation, tier, cause }: IFailureContext) {
    super(message, cause === undefined ? undefined : { cause });
    this.operation = operation;
    this.tier = tier;
  }
}

/** A load outlasted `timeout`, or a tier outlasted `storageTimeout`. */
export class CacheTimeoutError extends Error {
  override readonly name: string = 'CacheTimeoutError';
}

/** More than `maxQueue` loads were waiting for `concurrency` or `rateLimit`. */
export class CacheOverloadError extends Error {
  override readonly name: string = 'CacheOverloadError';
}

/**
 * A healthy storage declines a request, such as a value that is too large. Trying again would not
 * help, so a refusal never counts against the tier's circuit breaker.
 */
export class CacheRefusalError extends Error {
  override readonly name: string = 'CacheRefusalError';
}

/** One server of several fails, and another works. It never opens the tier's circuit breaker. */
export class CachePartialOutageError extends Error {
  override readonly name: string = 'CachePartialOutageError';
}

/** Tells a partial outage by name, for the same reason as `isRefusal`. */
export function isPartialOutage(error: unknown): boolean {
  return (error as Error | undefined)?.name === 'CachePartialOutageError';
}

/** Tells a refusal by name, because the ESM and the CJS build each have their own class. */
export function isRefusal(error: unknown): boolean {
  return (error as Error | undefined)?.name === 'CacheRefusalError';
}

/** The message of anything that can be thrown, fit to quote: no URL in it keeps its password. */
export function messageOf(error: unknown): string {
  const { message, code, name } = Object(error) as Record<string, unknown>;
  // Node's connection errors can have a code and no message.
  const text = [error, message, code, name].find((part) => typeof part === 'string' && part !== '');
  return ((text as string | undefined) ?? 'unknown error')
    .replace(/^tiercache: /, '')
    .replace(/(?<=:\/\/)\S*@/g, '***@');
}

/** The error for an option whose value is not `expected`. */
export function invalidOption(option: string, expected: string, value: unknown): TypeError {
  return new TypeError(`tiercache: ${option} must be ${expected}, but is ${describe(value)}`);
}

function describe(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

/** Tells a timeout by name, for the same reason as `isRefusal`. */
export function isTimeout(error: unknown): boolean {
  return (error as Error | undefined)?.name === 'CacheTimeoutError';
}

/** `value` as text. A number is taken as its digits, since ids often are numbers. */
export function asText(value: unknown, name: string): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  throw invalidOption(name, 'a string', value);
}

/** `value`, once it is known to be an array. */
export function asList<T>(value: readonly T[], name: string): T[] {
  if (!Array.isArray(value)) throw invalidOption(name, 'an array', value);
  return value;
}
