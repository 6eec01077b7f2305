import { createRequire } from 'node:module';
import { ignore } from '../support/maybe-async.js';
import type { ICommand } from './commands/command.js';
import { COMMANDS } from './commands/index.js';
import { ExitCode, usageError } from './failure.js';
import { HELP } from './help.js';
import { isCommon, parseCommandLine, type Options } from './options.js';
import { openTarget, type ITarget } from './targets/open.js';
import type { Terminal } from './terminal.js';
import { withinTime } from './time-limit.js';

const CLOSE_MS = 500;

/** Runs one command line, and gives the exit code. */
export async function run(args: string[], terminal: Terminal): Promise<number> {
  const { options, words } = parseCommandLine(args);
  const [name, ...operands] = words;
  if (options.help || options.version || name === 'help') {
    await terminal.print(options.version ? version() : HELP);
    return ExitCode.ok;
  }
  const command = findCommand(name, operands, options);
  let target: ITarget | undefined;
  try {
    const exitCode = await command.run({
      operands,
      options,
      terminal,
      open: async (intent) => (target = await openTarget(options, terminal, intent)),
      answer: (json, text) => terminal.print(options.json ? JSON.stringify(json, null, 2) : text),
    });
    return exitCode ?? ExitCode.ok;
  } finally {
    if (target) await withinTime(CLOSE_MS, 'not closed', target.close()).catch(ignore);
  }
}

function findCommand(name: string | undefined, operands: string[], options: Options): ICommand {
  if (name === undefined || !Object.hasOwn(COMMANDS, name)) {
    const problem = name === undefined ? 'no command' : 'unknown command';
    throw usageError(`${problem}. The commands are ${Object.keys(COMMANDS).join(', ')}`);
  }
  const command = COMMANDS[name];
  const [least, most] = command.operands;
  if (operands.length < least || operands.length > most) {
    const problem = operands.length < least ? 'too few' : 'too many';
    throw usageError(`${problem} arguments. Usage: tiercache ${name} ${command.usage}`.trimEnd());
  }
  const stray = Object.keys(options).find((it) => !isCommon(it) && !command.options?.includes(it));
  if (stray) throw usageError(`${name} does not take --${stray}`);
  return command;
}

function version(): string {
  return (createRequire(import.meta.url)('tiercache/package.json') as { version: string }).version;
}
