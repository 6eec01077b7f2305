// Runs a TypeScript fixture in a process of its own, where 'tiercache' resolves to the sources.
import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { prebuilt } from './prebuilt.js';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));

export interface IChildOptions {
  args?: string[];
  /** Added to this process's environment. */
  env?: Record<string, string | undefined>;
  /** Options for Node itself, such as `--expose-gc`. */
  execArgv?: string[];
  /** The child is killed after this many milliseconds. Default: 25,000. */
  timeout?: number;
}

export interface IChildResult {
  /** `null` if it was killed, as happens to a child that does not exit by itself. */
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
}

export interface IChild {
  readonly process: ChildProcessWithoutNullStreams;
  readonly exited: Promise<IChildResult>;
  /** The next line that it prints. Rejects with its error output if it exits first. */
  nextLine(): Promise<string>;
  /** Writes a line to its standard input. */
  send(line: string): void;
  /** Kills it if it still runs. */
  stop(): Promise<IChildResult>;
}

/** Starts `fixture`: a file URL, or a path that is absolute or relative to the project. */
export function startChild(fixture: string | URL, options: IChildOptions = {}): IChild {
  const { args = [], env, execArgv = [], timeout = 25_000 } = options;
  const file = typeof fixture === 'string' ? fixture : fileURLToPath(fixture);
  const bundle = prebuilt(file);
  const program =
    bundle && existsSync(bundle) ? ['--enable-source-maps', bundle] : ['--import', 'tsx', file];
  const child = spawn(process.execPath, [...execArgv, ...program, ...args], {
    cwd: ROOT,
    env: { ...process.env, ...env },
    timeout,
    killSignal: 'SIGKILL',
  });
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);

  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text: string) => (output[name] += text));
  }
  // Writing to a child that has gone shows in its result.
  child.stdin.on('error', () => undefined);
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const exited = new Promise<IChildResult>((resolve) => {
    child.once('close', (code, signal) => {
      process.off('exit', kill);
      resolve({ code, signal, ...output });
    });
  });

  return {
    process: child,
    exited,
    async nextLine() {
      const line = await lines.next();
      if (line.done) throw new Error(`${file} exited early:\n${(await exited).stderr}`);
      return line.value;
    },
    send: (line) => void child.stdin.write(`${line}\n`),
    stop() {
      kill();
      return exited;
    },
  };
}

/** Runs `fixture` to its end. */
export function runChild(fixture: string | URL, options?: IChildOptions): Promise<IChildResult> {
  const child = startChild(fixture, options);
  child.process.stdin.end();
  return child.exited;
}
