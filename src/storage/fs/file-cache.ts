import { resolve } from 'node:path';
import { Serializer, type ISerializationOptions } from '../../codec/serializer.js';
import { byKey, encodeTexts } from '../../codec/text-writes.js';
import { asText, invalidOption, messageOf } from '../../support/errors.js';
import type { Unsubscribe } from '../../support/listeners.js';
import { Rounds } from '../../support/rounds.js';
import type { IAsyncInner } from '../async-storage.js';
import type { ICacheItem, ICacheOptions } from '../contract.js';
import { checkItems } from '../items.js';
import { lifetimeOf } from '../lifetime.js';
import { Problems } from '../problems.js';
import type { FileEntries, IFileEntry } from './format.js';
import { JsonFile } from './json-file.js';
import { ensureFile } from './paths.js';

/** The writes that wait for the next replacement of the file. */
interface IPending {
  clearsFirst: boolean;
  /** `undefined` deletes. */
  changes: Map<string, IFileEntry | undefined>;
}

/** The work of `FsJsonStorage`. */
export class FileCache implements IAsyncInner {
  private readonly serializer: Serializer;
  private readonly problems = new Problems();
  private readonly file: JsonFile;
  private readonly reads = new Rounds<void, FileEntries>(afterLatest, () => this.file.read());
  private readonly writes = new Rounds<void, void>(afterLatest, () => this.flush());
  private pending: IPending = { clearsFirst: false, changes: new Map() };

  /** Creates the file, as `{}`, and its folders if they are missing. */
  constructor(jsonFilePath: string, options?: ISerializationOptions) {
    if (typeof jsonFilePath !== 'string' || jsonFilePath === '') {
      throw invalidOption('the path of an FsJsonStorage', 'a file name', jsonFilePath);
    }
    this.serializer = new Serializer(options, { problems: this.problems });
    const path = resolve(jsonFilePath);
    try {
      ensureFile(path);
    } catch (cause) {
      throw new Error(`tiercache: cannot keep a cache in ${path}: ${messageOf(cause)}`, { cause });
    }
    this.file = new JsonFile(path, this.problems);
  }

  /** The values under `keys`. */
  async getItems<T>(keys: string[]): Promise<{ [key: string]: T | undefined }> {
    const entries = await this.reads.add();
    const values = keys.map((given) => {
      const key = asText(given, 'a key');
      const entry = liveEntry(entries, key);
      return entry && this.serializer.decodeOrReport(key, entry.text, this.problems);
    });
    return byKey(keys, values);
  }

  /** Stores or deletes each item, with one replacement of the file. */
  async setItems<T>(values: ICacheItem<T>[], options?: ICacheOptions): Promise<void> {
    const lifetime = lifetimeOf(options);
    const expiresAt = Date.now() + (lifetime ?? Infinity);
    const { texts, refusal } = encodeTexts(this.serializer, checkItems(values), lifetime);
    for (const [key, text] of texts) {
      this.pending.changes.set(key, text === undefined ? undefined : { text, expiresAt });
    }
    if (texts.size > 0) await this.writes.add();
    if (refusal) throw refusal;
  }

  /** Empties the file. */
  async clear(): Promise<void> {
    this.pending = { clearsFirst: true, changes: new Map() };
    await this.writes.add();
  }

  /** The live keys that start with the literal text `prefix`. */
  async *keys(prefix = ''): AsyncIterableIterator<string> {
    const entries = await this.reads.add();
    for (const key of entries.keys()) {
      if (key.startsWith(prefix) && liveEntry(entries, key)) yield key;
    }
  }

  /** Milliseconds left for each key: `Infinity` for no expiry, `undefined` if it is missing. */
  async remainingLife(keys: string[]): Promise<(number | undefined)[]> {
    const entries = await this.reads.add();
    return keys.map((key) => {
      const entry = liveEntry(entries, key);
      return entry && entry.expiresAt - Date.now();
    });
  }

  /** Listens for a corrupt file and for entries that cannot be decoded. */
  onProblem(listener: (error: Error) => void): Unsubscribe {
    return this.problems.listen(listener);
  }

  /** Waits for the writes under way. Nothing stays open between calls. */
  async close(): Promise<void> {
    await this.writes.latest;
  }

  private async flush(): Promise<void> {
    const { pending } = this;
    this.pending = { clearsFirst: false, changes: new Map() };
    await this.file.update((entries) => apply(pending, entries));
  }
}

/** One read, and one write, of the file at a time. Calls of one tick share it even when idle. */
function afterLatest(latest?: Promise<void>): Promise<void> {
  return latest ?? Promise.resolve();
}

function liveEntry(entries: FileEntries, key: string): IFileEntry | undefined {
  const entry = entries.get(key);
  return entry && entry.expiresAt > Date.now() ? entry : undefined;
}

/** Makes the pending changes, prunes what has expired, and says whether anything changed. */
function apply({ clearsFirst, changes }: IPending, entries: FileEntries): boolean {
  const sizeBefore = entries.size;
  let hasStored = false;
  if (clearsFirst) entries.clear();
  for (const [key, entry] of changes) {
    if (entry) entries.set(key, entry);
    else entries.delete(key);
    hasStored ||= entry !== undefined;
  }
  const now = Date.now();
  for (const [key, { expiresAt }] of entries) if (expiresAt <= now) entries.delete(key);
  return hasStored || entries.size < sizeBefore;
}
