import { CacheRefusalError } from '../../src/support/errors.js';
import type { IRecord } from '../remote/backend.js';
import { Batcher } from '../remote/batcher.js';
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
  readonly reads: Batcher<string, IRecord | undefined>;
  readonly writes: Batcher<IWrite, void>;

  constructor(
    private readonly connection: Connection,
    readonly keyspace: IKeyspace,
    private readonly maxValue: number,
  ) {
    this.reads = new Batcher((keys) => keyspace.read(keys), READS_IN_FLIGHT);
    this.writes = new Batcher<IWrite, void>((writes) => this.write(writes), 1);
  }

  private async write(writes: IWrite[]): Promise<(Error | undefined)[]> {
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
