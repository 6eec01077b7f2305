// Memcached's text protocol. Keys are "latin1" strings here: one character for each byte.

const MAX_LINE_BYTES = 8192;
const LAST_LINE = /^(END|STORED|NOT_STORED|DELETED|NOT_FOUND|SERVER_ERROR|BUSY|BADCLASS)\b/;

/** A value as the server holds it. */
export interface IItem {
  flags: number;
  bytes: Buffer;
}

/** One request. */
export interface ICommand {
  line: string;
  /** The block that follows the line. */
  bytes?: Buffer;
  /** The key under which it stores a cached value. */
  stores?: string;
}

/** The answer to one request. */
export interface IReply {
  /** Its last line, such as `STORED`. */
  status: string;
  /** The hits of a `get`. */
  items: Map<string, IItem>;
  /** The keys of a listing. */
  keys: string[];
}

/** A `set` or an `add`. */
export function storeCommand(verb: string, key: string, item: IItem, expiry = 0): ICommand {
  return { line: `${verb} ${key} ${item.flags} ${expiry} ${item.bytes.length}`, bytes: item.bytes };
}

/** The bytes of `commands`, to be sent in one write. */
export function encodeCommands(commands: ICommand[]): Buffer {
  const lineBreak = Buffer.from('\r\n');
  return Buffer.concat(
    commands.flatMap(({ line, bytes }) => [
      Buffer.from(`${line}\r\n`, 'latin1'),
      ...(bytes ? [bytes, lineBreak] : []),
    ]),
  );
}

/** Turns a connection's bytes, however they are split, into replies. */
export class ReplyParser {
  private chunks: Buffer[] = [];
  private buffered = 0;
  /** Joining a large value's chunks only once all have come keeps the copying linear. */
  private needed = 0;
  private items = new Map<string, IItem>();
  private keys: string[] = [];

  /** The replies that `chunk` completes. Throws if requests and replies may be out of step. */
  push(chunk: Buffer): IReply[] {
    this.chunks.push(chunk);
    this.buffered += chunk.length;
    if (this.buffered < this.needed) return [];
    const data = this.chunks.length === 1 ? chunk : Buffer.concat(this.chunks);
    const replies: IReply[] = [];
    let offset = 0;
    this.needed = 0;
    for (let end; (end = data.indexOf('\n', offset)) !== -1;) {
      const line = data.toString('latin1', offset, data[end - 1] === 13 ? end - 1 : end);
      let next = end + 1;
      const value = /^VALUE ([^ ]+) (\d+) (\d+)$/.exec(line);
      if (value) {
        const bytes = data.subarray(next, next + Number(value[3]));
        next += Number(value[3]) + 2;
        if (next > data.length) {
          this.needed = next - offset;
          break;
        }
        this.items.set(value[1], { flags: Number(value[2]), bytes });
      } else if (line.startsWith('key=')) {
        this.keys.push(listedKey(line));
      } else {
        replies.push(this.finish(line));
      }
      offset = next;
    }
    this.buffered = data.length - offset;
    this.chunks = this.buffered > 0 ? [data.subarray(offset)] : [];
    if (this.needed === 0 && this.buffered > MAX_LINE_BYTES) throw foreignReply();
    return replies;
  }

  private finish(status: string): IReply {
    if (/^(CLIENT_)?ERROR\b/.test(status)) throw new Error(status);
    if (!LAST_LINE.test(status)) throw foreignReply();
    const { items, keys } = this;
    this.items = new Map();
    this.keys = [];
    return { status, items, keys };
  }
}

function listedKey(line: string): string {
  const escaped = line.slice('key='.length).split(' ', 1)[0];
  return escaped.replace(/%(..)/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

function foreignReply(): Error {
  return new Error("the reply is not in memcached's protocol");
}
