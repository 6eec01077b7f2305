// Opens a connection with each client. None retries: a command line wants its answer now.
import { isIP } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { RedisIOStorage, type IRedisFamilyOptions } from '../../../storages/ioredis.js';
import { RedisStorage, type INodeRedisClient } from '../../../storages/redis.js';
import { ValkeyStorage } from '../../../storages/valkey.js';
import type { CacheStorage } from '../../storage/contract.js';
import type { IRedisAddress } from './address.js';
import { loadInstalled } from './installed.js';

/** A client that has not connected yet. */
export interface IRedisClient {
  connect(): Promise<unknown>;
  /** Sends a command to a server that is not a cluster. */
  send(command: string, argument: string): Promise<unknown>;
  storage(options: IRedisFamilyOptions): CacheStorage;
}

type MakeClient = (address: IRedisAddress, isCluster: boolean, timeoutMs: number) => IRedisClient;

interface IConnectable {
  connect(): Promise<unknown>;
  on(event: string, listener: (error: unknown) => void): unknown;
}

type IORedisClient = IConnectable &
  ConstructorParameters<typeof RedisIOStorage>[0] & { call(...args: string[]): Promise<unknown> };

interface IIORedisModule {
  default: new (options: object) => IORedisClient;
  Cluster: new (nodes: object[], options: object) => IORedisClient;
}

type NodeRedisClient = IConnectable &
  INodeRedisClient & { sendCommand(args: string[]): Promise<unknown> };

interface INodeRedisModule {
  createClient(options: object): NodeRedisClient;
  createCluster(options: object): NodeRedisClient;
}

/** Makes clients with whichever package is installed. */
export function installedRedisClient(): MakeClient {
  const { name, module } = loadInstalled(['ioredis', 'redis', 'iovalkey'], 'Redis');
  if (name === 'redis') return withNodeRedis(module as INodeRedisModule);
  return withIORedis(module as IIORedisModule, name === 'ioredis' ? RedisIOStorage : ValkeyStorage);
}

function withIORedis(module: IIORedisModule, Storage: typeof RedisIOStorage): MakeClient {
  return ({ host, port, family, username, password, usesTls }, isCluster, timeoutMs) => {
    const options = {
      family,
      username,
      password,
      tls: usesTls ? serverName(host) : undefined,
      protocol: 2,
      connectTimeout: timeoutMs,
      enableReadyCheck: false,
    };
    const client = isCluster
      ? new module.Cluster([{ host, port }], {
          redisOptions: options,
          lazyConnect: true,
          clusterRetryStrategy: () => null,
          slotsRefreshTimeout: timeoutMs,
        })
      : new module.default({ ...options, host, port, lazyConnect: true, retryStrategy: null });
    const orFirstError = watchErrors(client);
    return {
      connect: () => orFirstError(client.connect()),
      send: (command, argument) => orFirstError(client.call(command, argument)),
      storage: (storageOptions) => new Storage(client, storageOptions),
    };
  };
}

function withNodeRedis(module: INodeRedisModule): MakeClient {
  return ({ host, port, family, username, password, usesTls }, isCluster, timeoutMs) => {
    const socket = {
      family,
      connectTimeout: timeoutMs,
      reconnectStrategy: false,
      ...(usesTls && { tls: true, ...serverName(host) }),
    };
    const node = { username, password, socket: { ...socket, host, port } };
    const defaults = { username, password, socket };
    const client = isCluster
      ? module.createCluster({ RESP: 2, rootNodes: [node], defaults })
      : module.createClient({ RESP: 2, ...node });
    const orFirstError = watchErrors(client);
    return {
      connect: () => orFirstError(client.connect()),
      send: (command, argument) => orFirstError(client.sendCommand([command, argument])),
      storage: (options) => new RedisStorage({ client }, options),
    };
  };
}

/** Hosted servers route by this name, and TLS does not allow an IP address as one. */
function serverName(host: string): object {
  return isIP(host) ? {} : { servername: host };
}

/** The first `error` event names the cause; a request then only says "closed" or "NOAUTH". */
function watchErrors(client: IConnectable): (request: Promise<unknown>) => Promise<unknown> {
  const failure = new Promise((_, reject) => client.on('error', reject));
  // iovalkey emits a refused password a tick after it fails the requests behind it.
  const failLater = (error: unknown): Promise<never> =>
    setImmediate().then(() => Promise.reject(error));
  return (request) => Promise.race([failure, request.catch(failLater)]);
}
