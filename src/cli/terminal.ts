import { createInterface } from 'node:readline';
import { ignore } from '../support/maybe-async.js';
import { escapeControls, hidePasswords } from './text.js';

const ERASE_LINE = '\r\x1b[K';
const REDRAW_MS = 100;

type Write = (text: string, onDone?: (error?: Error | null) => void) => unknown;

/** All output goes through here, so none holds a control character and no message a password. */
export class Terminal {
  /** Whether the reader of the results has gone, as `head` does. */
  isClosed = false;
  private readonly writeResult: Write = process.stdout.write.bind(process.stdout);
  private readonly writeMessage: Write = process.stderr.write.bind(process.stderr);
  private readonly said = new Set<string>();
  private progressAt = 0;

  constructor() {
    // Each write's callback hears of its failure.
    process.stdout.on('error', ignore);
    process.stderr.on('error', ignore);
  }

  /** Whether there is a person to ask. */
  get isInteractive(): boolean {
    return process.stdin.isTTY && process.stderr.isTTY;
  }

  /** Prints a result, and resolves when it has left the process. */
  print(text: string): Promise<void> {
    this.endProgress();
    return new Promise((resolve, reject) => {
      if (this.isClosed) return resolve();
      this.writeResult(`${escapeControls(text)}\n`, (error?: NodeJS.ErrnoException | null) => {
        this.isClosed = error?.code === 'EPIPE' || error?.code === 'ECONNRESET';
        if (error && !this.isClosed) reject(error);
        else resolve();
      });
    });
  }

  /** Prints a warning or an error, once. */
  say(message: string): void {
    if (this.said.size === this.said.add(message).size) return;
    this.endProgress();
    this.writeMessage(`tiercache: ${escapeControls(hidePasswords(message))}\n`);
  }

  /** Shows `text` on a terminal until the next output replaces it. */
  progress(text: string): void {
    if (!process.stderr.isTTY || process.env.TERM === 'dumb') return;
    if (Date.now() < this.progressAt + REDRAW_MS) return;
    this.progressAt = Date.now();
    this.writeMessage(ERASE_LINE + text);
  }

  /** Asks a question. Anything but yes is no, Ctrl-C and Ctrl-D included. */
  confirm(question: string): Promise<boolean> {
    const lines = createInterface({ input: process.stdin, output: process.stderr });
    return new Promise((resolve) => {
      let answer: string | undefined;
      lines.once('close', () => {
        if (answer === undefined) this.writeMessage('\n');
        resolve(/^y(es)?$/i.test(answer?.trim() ?? ''));
      });
      lines.question(`${escapeControls(question)} [y/N] `, (line) => {
        answer = line;
        lines.close();
      });
    });
  }

  /** Keeps what an app's module logs out of the results, and its URLs' passwords out of sight. */
  divertOtherOutput(): void {
    const divert = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
      const onDone = rest.find((it) => typeof it === 'function') as (() => void) | undefined;
      this.writeMessage(hidePasswords(Buffer.from(chunk).toString()), onDone);
      return true;
    };
    process.stdout.write = divert;
    // The prompt is drawn through stderr, so its control characters have to pass.
    process.stderr.write = divert;
  }

  /** Resolves when every message has left the process. */
  flush(): Promise<void> {
    this.endProgress();
    return new Promise((resolve) => this.writeMessage('', () => resolve()));
  }

  private endProgress(): void {
    if (this.progressAt > 0) this.writeMessage(ERASE_LINE);
    this.progressAt = 0;
  }
}
