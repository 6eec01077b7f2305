import { createHash } from 'node:crypto';
import type { IBackend, IBackendContext, IRecord } from '../remote/backend.js';
import { ServerWatch } from '../remote/server-watch.js';
import { hashedName, isWellFormed, storedName } from '../remote/stored-name.js';
import { copyRing, endpointOf, isKeyText, type IClient, type IRing } from './client.js';
import { Connection } from './connection.js';
import { GenerationKeyspace, PlainKeyspace } from './keyspace.js';
import { Shard } from './shard.js';

const MAX_KEY_BYTES = 250;

/** Gives each key a name that memcached accepts, and takes it to the server that holds it. */
export class MemcachedBackend implements IBackend {
  readonly holdsText: boolean;
  private readonly keyPrefix: string;
  /** A copy: a client that is in use elsewhere drops servers from its own ring. */
  private readonly ring: IRing;
  private readonly shards = new Map<string, Shard>();

  constructor(
    private readonly client: IClient,
    { keyPrefix, problems }: IBackendContext,
  ) {
    this.keyPrefix = keyPrefix;
    this.holdsText = keyPrefix === '';
    this.ring = copyRing(client);
    const marker = toWire(client.namespace + hashedName(keyPrefix));
    const watch = client.servers.length > 1 ? new ServerWatch(client.servers) : undefined;
    for (const location of client.servers) {
      const connection = new Connection(endpointOf(location, client));
      const keyspace =
        keyPrefix === ''
          ? new PlainKeyspace(connection, toWire(client.namespace))
          : new GenerationKeyspace(connection, marker, problems);
      this.shards.set(location, new Shard(connection, keyspace, client.maxValue, watch));
    }
  }

  read(key: string): Promise<IRecord | undefined> {
    const [shard, name] = this.locate(key);
    return shard.read(name);
  }

  write(key: string, record: IRecord | undefined): Promise<void> {
    const [shard, name] = this.locate(key);
    return shard.write(name, record);
  }

  settled(): Promise<unknown> {
    return Promise.all([...this.shards.values()].map((shard) => shard.settled()));
  }

  async clear(): Promise<void> {
    await Promise.all([...this.shards.values()].map(({ keyspace }) => keyspace.clear()));
  }

  close(): void {
    for (const { keyspace } of this.shards.values()) keyspace.close();
  }

  private locate(key: string): [shard: Shard, name: string] {
    const { namespace } = this.client;
    if (namespace + this.keyPrefix === '' && key.length > MAX_KEY_BYTES && isWellFormed(key)) {
      // This is where the client of `@node-ts-cache` keeps a long key. It does so under a namespace
      // too, but such a name lies outside the namespace, where `clear()` would not find it.
      return [this.shardOf(key), createHash('md5').update(key).digest('hex')];
    }
    const isAllowed = (name: string): boolean =>
      Buffer.byteLength(namespace + name) <= MAX_KEY_BYTES && isKeyText(name);
    const name = namespace + storedName(this.keyPrefix, key, isAllowed);
    return [this.shardOf(name), toWire(name)];
  }

  private shardOf(name: string): Shard {
    const { servers } = this.client;
    // The ring's `get` would keep thousands of keys in a plain object; `range` keeps none.
    const location = servers.length === 1 ? servers[0] : this.ring.range(name, 1)[0];
    return this.shards.get(location)!;
  }
}

function toWire(name: string): string {
  return Buffer.from(name).toString('latin1');
}
