import { messageOf } from '../support/errors.js';
import { hidePasswords } from './text.js';

/** What the process exits with. */
export const ExitCode = {
  ok: 0,
  notFound: 1,
  usage: 2,
  failed: 3,
  declined: 4,
} as const;

/** Ends the command with a message and an exit code. Any other error exits with `failed`. */
export class Failure extends Error {
  constructor(
    message: string,
    readonly exitCode: number,
  ) {
    super(message);
  }
}

/** What to show of an error: a client's own properties hold commands, and so maybe the password. */
export function reasonOf(error: unknown): string {
  return hidePasswords(messageOf(error)).replace('within storageTimeout', 'within --timeout');
}

/** A mistake in the command line. Its message quotes no argument that may hold a password. */
export function usageError(message: string): Failure {
  return new Failure(message, ExitCode.usage);
}
