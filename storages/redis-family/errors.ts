import { isPartialOutage, messageOf } from '../../src/support/errors.js';

const DENIAL = /NOPERM|unknown (redis )?command|(command|scripting).* (disabled|not allowed)/i;

/**
 * A copy of a client's error that is safe to pass on. The original carries the command's
 * arguments, which are cached values or a password, and the server quotes them too.
 */
export function sanitize(error: unknown): Error {
  const safe = new Error(messageOf(error).replace(/,? with args beginning with.*/s, ''));
  if (isPartialOutage(error)) safe.name = (error as Error).name;
  const { code } = Object(error) as { code?: unknown };
  return typeof code === 'string' ? Object.assign(safe, { code }) : safe;
}

/** Throws the safe copy of a client's error. */
export function rethrow(error: unknown): never {
  throw sanitize(error);
}

/** Whether the server denied a command, or has had it renamed, as opposed to failing. */
export function isForbidden(error: unknown): boolean {
  return DENIAL.test(sanitize(error).message);
}

/** Whether it was scripting as such that the server denied, and not a key or an inner command. */
export function forbidsScripts(error: unknown): boolean {
  return isForbidden(error) && /\beval\b|scripting/i.test(sanitize(error).message);
}
