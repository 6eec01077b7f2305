// The `memcached` package supplies the settings and decides which server holds which key.
import { requirePeer } from '../../src/platform/node.js';
import { invalidOption } from '../../src/support/errors.js';
import type { IEndpoint } from './connection.js';

const DEFAULT_PORT = 11211;
/** Leaves room for a hashed key within the server's 250 bytes. */
const MAX_NAMESPACE_BYTES = 170;

/** Says which servers hold a key, the first choice first. */
export interface IRing {
  range(key: string, count: number): string[];
}

/** What is read from a client. */
export interface IClient {
  servers: string[];
  HashRing: IRing;
  namespace: string;
  maxValue: number;
  timeout: number;
  idle: number;
}

/** Whether the text protocol can carry `text` within a key. */
export function isKeyText(text: string): boolean {
  return !/[\s\p{Control}]/u.test(text);
}

/** The client that was passed in, or a new one, with its settings checked. It opens nothing. */
export function resolveClient(location: unknown, options: unknown, given: unknown): IClient {
  const client = (given ?? createClient(location, options)) as IClient;
  if (!Array.isArray(client.servers) || typeof client.HashRing?.range !== 'function') {
    throw invalidOption('client', 'a client of the "memcached" package', given);
  }
  for (const name of ['maxValue', 'timeout', 'idle'] as const) {
    const value = client[name];
    if (typeof value !== 'number' || !(value >= 0)) {
      throw invalidOption(`options.${name}`, 'a number, zero or more', value);
    }
  }
  const { namespace } = client;
  if (
    typeof namespace !== 'string' ||
    !isKeyText(namespace) ||
    Buffer.byteLength(namespace) > MAX_NAMESPACE_BYTES
  ) {
    const expected = `text of at most ${MAX_NAMESPACE_BYTES} bytes without whitespace`;
    throw invalidOption('options.namespace', expected, namespace);
  }
  return client;
}

/** A ring that places keys as the client's does now. */
export function copyRing({ HashRing }: IClient): IRing {
  const { ring, size } = HashRing as IRing & { ring: object[]; size: number };
  return Object.assign(Object.create(HashRing), { ring: structuredClone(ring), size });
}

/** How to reach one of the client's servers. */
export function endpointOf(location: string, client: IClient): IEndpoint {
  // To the client, as to Node's sockets, zero means no limit.
  const limits = { timeout: client.timeout || Infinity, idle: client.idle || Infinity };
  if (location.startsWith('/')) return { location, address: { path: location }, ...limits };
  const match = /^(?:\[([\da-f:.]+)\]|([\w.-]+)|([\da-f:]+)(?=:))(?::(\d+))?$/i.exec(location);
  const port = Number(match?.[4] ?? DEFAULT_PORT);
  if (!match || port < 1 || port > 65_535) {
    throw invalidLocation(location.replace(/^.*@/s, '***@'));
  }
  return { location, address: { host: match[1] ?? match[2] ?? match[3], port }, ...limits };
}

function createClient(location: unknown, options: unknown = {}): unknown {
  const isWeighted = typeof location === 'object' && location !== null && !Array.isArray(location);
  const servers: unknown[] = isWeighted ? Object.keys(location) : [location].flat();
  const weights: unknown[] = isWeighted ? Object.values(location) : [];
  // Given no server, the package would pick one on this machine.
  if (
    servers.length === 0 ||
    !servers.every((server) => typeof server === 'string' && server !== '') ||
    !weights.every((weight) => typeof weight === 'object' || Number(weight) > 0)
  ) {
    throw invalidLocation(location);
  }
  if (typeof options !== 'object' || options === null) {
    throw invalidOption('options', 'an object', options);
  }
  type Constructor = new (location: unknown, options: object) => unknown;
  const Memcached = requirePeer<Constructor>('memcached', 'MemcachedStorage');
  // The package would let `undefined` replace a default.
  const defined = Object.entries(options).filter(([, value]) => value !== undefined);
  return new Memcached(location, Object.fromEntries(defined));
}

function invalidLocation(location: unknown): Error {
  const expected = "'host:port', a socket path, a list of them or an object of their weights";
  return invalidOption('location', expected, location);
}
