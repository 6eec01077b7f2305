import type { Options } from '../options.js';
import type { FileIntent } from '../targets/file.js';
import type { ITarget } from '../targets/open.js';
import type { Terminal } from '../terminal.js';

/** What a command is given. */
export interface IInvocation {
  /** The words after its name. */
  operands: string[];
  options: Options;
  terminal: Terminal;
  /** Connects, which a command does once its input is checked. */
  open(intent?: FileIntent): Promise<ITarget>;
  /** Prints the result: `json` under `--json`, and otherwise `text`. */
  answer(json: unknown, text: string): Promise<void>;
}

/** One command of the CLI. */
export interface ICommand {
  /** Its operands, as the help shows them. */
  usage: string;
  summary: string;
  /** How many operands it takes. */
  operands: [least: number, most: number];
  /** The options that only it takes. */
  options?: string[];
  /** Resolves to the exit code, or to nothing for success. */
  run(invocation: IInvocation): Promise<number | void>;
}
