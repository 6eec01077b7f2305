import { CacheRefusalError } from '../../src/support/errors.js';
import type { IRecord } from '../remote/backend.js';
import { Batcher } from '../remote/batcher.js';
import type { ServerWatch } from '../remote/server-watch.js';
import type { Connection } from './connection.js';
import type { IKeyspace } from './keyspace.js';
import { serverExpiry } from './layout.js';
import { storeCommand, type ICommand } from './protocol.js';

const READS_IN_FLIGHT = 16;
/** The server counts an item's key and its own bookkeeping towards the size limit. */
const ITEM_OVERHEAD = 80;

interface IWrite {
  key: string;
  record: IRecord | undefined;
}

/** The batched reads and ordered writes of one server. */
export class Shard {
  private readonly reads: Batcher<string, IRecord | undefined>;
  private readonly writes: Batcher<IWrite, void>;

  constructor(
    private readonly connection: Connection,
    readonly keyspace: IKeyspace,
    private readonly maxValue: number,
    /** Present if there are other servers. */
    private readonly watch: ServerWatch | undefined,
  ) {
    const watched = <T>(send: () => Promise<T>): Promise<T> =>
      watch ? watch.run(connection.endpoint.location, send) : send();
    this.reads = new Batcher((keys) => watched(() => keyspace.read(keys)), READS_IN_FLIGHT);
    this.writes = new Batcher<IWrite, void>((writes) => watched(() => this.send(writes)), 1);
  }

  /** The record under `key`. */
  read(key: string): Promise<IRecord | undefined> {
    return this.unlessSilent(key) ?? this.reads.add(key);
  }

  /** Stores or deletes `key`, after the writes before it. */
  write(key: string, record: IRecord | undefined): Promise<void> {
    return this.unlessSilent(key) ?? this.writes.add({ key, record }, record?.data.length);
  }

  /** Resolves when the writes made so far are over. */
  settled(): Promise<void> {
    return this.writes.settled();
  }

  private unlessSilent(key: string): Promise<never> | undefined {
    try {
      this.watch?.check(this.connection.endpoint.location, () => this.keyspace.read([key]));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  private async send(writes: IWrite[]): Promise<(Error | undefined)[]> {
    const pack = writes.some(({ record }) => record) ? await this.keyspace.packer() : undefined;
    const refusals: Error[] = [];
    const commands = writes.map(({ key, record }, index): ICommand => {
      if (record && pack) {
        const item = pack(record);
        const room = this.maxValue - ITEM_OVERHEAD - key.length;
        if (item.bytes.length <= room) {
          return { ...storeCommand('set', key, item, serverExpiry(record)), stores: key };
        }
        refusals[index] = tooLarge(`${item.bytes.length} bytes, and ${room} fit`);
      }
      return { line: `delete ${key}` };
    });
    const replies = await this.connection.send(commands);
    return replies.map(({ status }, index) => {
      if (['STORED', 'DELETED', 'NOT_FOUND'].includes(status)) return refusals[index];
      // The server has removed the old value itself.
      if (status.includes('too large')) return tooLarge("the server's limit is below maxValue");
      return this.connection.failure(status);
    });
  }
}

function tooLarge(detail: string): Error {
  return new CacheRefusalError(
    `tiercache: a value is too large for memcached (${detail}). Use compress, or raise ` +
      "both the server's -I and options.maxValue",
  );
}
