#!/usr/bin/env node
import { ExitCode, Failure, reasonOf } from './failure.js';
import { run } from './run.js';
import { Terminal } from './terminal.js';

const terminal = new Terminal();

/** Exits outright, since an app's module may have left clients and timers running. */
function exit(code: number): void {
  void terminal.flush().then(() => process.exit(code));
}

function fail(error: unknown): void {
  terminal.say(reasonOf(error));
  const exitCode = error instanceof Failure ? error.exitCode : ExitCode.failed;
  if (exitCode === ExitCode.usage) terminal.say('run "tiercache --help" for usage');
  exit(exitCode);
}

// Node's own handler would print the whole error, and exit with the code for "not found".
process.on('uncaughtException', fail);
run(process.argv.slice(2), terminal).then(exit, fail);
