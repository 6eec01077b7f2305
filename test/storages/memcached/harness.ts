import { promisify } from 'node:util';
import Memcached from 'memcached';
import { MemcachedStorage, type IMemcachedStorageOptions } from 'tiercache/storages/memcached';
import { onTestFinished } from 'vitest';
import { HOST, startMemcached } from '../../support/servers.js';

export const locationOf = ({ port }: { port: number }) => `${HOST}:${port}`;

/** A server that stops with the test. */
export async function server(args: string[] = []) {
  const started = await startMemcached({ args });
  onTestFinished(() => started.stop());
  return started;
}

/** A storage that closes with the test, and what it reported. */
export function open(target: { port: number }, options: IMemcachedStorageOptions = {}) {
  const storage = new MemcachedStorage({ location: locationOf(target), ...options });
  const problems: Error[] = [];
  storage.onProblem((error) => problems.push(error));
  onTestFinished(() => storage.close());
  return Object.assign(storage, { reported: problems });
}

/** The `memcached` package's own client, which is also what @node-ts-cache uses. */
export function rawClient(location: string | string[], options?: Memcached.options) {
  const client = new Memcached(location, options);
  onTestFinished(() => client.end());
  const stats = promisify(client.stats.bind(client));
  return {
    client,
    get: promisify(client.get.bind(client)),
    del: promisify(client.del.bind(client)),
    set: (key: string, value: unknown) => promisify(client.set.bind(client))(key, value, 0),
    stat: async (name: string) => Number((await stats())[0][name]),
  };
}

export const numbered = (count: number) => Array.from({ length: count }, (_, n) => `key${n}`);
export const itemsOf = (keys: string[]) => keys.map((key) => ({ key, content: key }));
