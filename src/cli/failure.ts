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

/** A mistake in the command line. Its message quotes no argument that may hold a password. */
export function usageError(message: string): Failure {
  return new Failure(message, ExitCode.usage);
}
