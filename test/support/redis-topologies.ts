// A real Redis Cluster and a real Sentinel set-up, on loopback.
import { setTimeout as sleep } from 'node:timers/promises';
import { redisCommand } from './redis-clients.js';
import { HOST, startRedis, type ITestServer } from './servers.js';

const SLOTS = 16_384;

export interface ITopologyOptions {
  /** The password of the data nodes. */
  password?: string;
  /** Default: `redis-server`. */
  binary?: string;
}

export interface ITestCluster {
  readonly clusterPorts: number[];
  /** The three primaries. */
  readonly nodes: ITestServer[];
  /** Gives the first primary a replica. The result kills the primary and awaits the promotion. */
  addReplica(): Promise<() => Promise<void>>;
  stop(): Promise<void>;
}

export interface ITestSentinel {
  readonly sentinelPorts: number[];
  readonly masterName: string;
  /** The current primary. */
  primary(): ITestServer;
  /** Kills the primary, and resolves once the sentinel has promoted the replica. It works once. */
  failover(): Promise<void>;
  stop(): Promise<void>;
}

async function until(what: string, isDone: () => Promise<boolean>): Promise<void> {
  for (const deadline = Date.now() + 30_000; !(await isDone()); await sleep(50)) {
    if (Date.now() > deadline) throw new Error(`Timed out waiting for ${what}`);
  }
}

async function stopAll(servers: ITestServer[]): Promise<void> {
  await Promise.all(servers.map((server) => server.stop()));
}

/** Starts three primaries that share the slots evenly. */
export async function startCluster(options: ITopologyOptions = {}): Promise<ITestCluster> {
  const config = `cluster-enabled yes\ncluster-announce-ip ${HOST}\nbind-source-addr ${HOST}\nrepl-diskless-sync-delay 0`;
  const nodes = await Promise.all([0, 1, 2].map(() => startRedis({ ...options, config })));
  const cluster = ({ port }: ITestServer, ...args: (string | number)[]) =>
    redisCommand<string>({ port, password: options.password }, 'cluster', ...args);
  for (const [index, node] of nodes.entries()) {
    const [first, end] = [index, index + 1].map((third) => Math.floor((third * SLOTS) / 3));
    await cluster(node, 'addslots', ...Array.from({ length: end - first }, (_, at) => first + at));
    await cluster(node, 'set-config-epoch', index + 1);
  }
  for (const [index, node] of nodes.entries()) {
    await cluster(node, 'meet', HOST, nodes[(index + 1) % 3].port);
  }
  for (const node of nodes) {
    await until('the cluster', async () => (await cluster(node, 'info')).includes('state:ok'));
  }
  const servers = [...nodes];
  async function addReplica() {
    const [primary, ...others] = nodes;
    const replica = await startRedis({ ...options, config });
    servers.push(replica);
    const ask = (...args: [string, ...string[]]) => redisCommand(replica, ...args);
    const allSee = (role: string) =>
      until(`a ${role}`, async () => {
        const views = await Promise.all([replica, ...others].map((it) => cluster(it, 'nodes')));
        return views.every((view) => new RegExp(`:${replica.port}@\\S+ \\S*${role}`).test(view));
      });
    for (const node of nodes) await cluster(replica, 'meet', HOST, node.port);
    const id = await cluster(primary, 'myid');
    await until('the meeting', async () => (await cluster(replica, 'nodes')).includes(id));
    await cluster(replica, 'replicate', id);
    await until('the replica', async () => (await ask('info')).includes('link_status:up'));
    await allSee('slave');
    return async () => {
      for (const node of servers) {
        await redisCommand(node, 'config', 'set', 'cluster-node-timeout', 1000);
      }
      await primary.kill();
      await allSee('master');
    };
  }
  const clusterPorts = nodes.map(({ port }) => port);
  return { nodes, clusterPorts, addReplica, stop: () => stopAll(servers) };
}

/** Starts a primary, its replica and a sentinel that watches them. */
export async function startSentinel(options: ITopologyOptions = {}): Promise<ITestSentinel> {
  const { password, binary } = options;
  const masterName = 'cache';
  const shared = `repl-diskless-sync-delay 0\n${password ? `masterauth ${password}` : ''}`;
  let primary = await startRedis({ ...options, config: shared });
  const config = `${shared}\nreplicaof ${HOST} ${primary.port}`;
  const replica = await startRedis({ ...options, config });
  await until('the replica', async () => {
    const info = await redisCommand({ port: replica.port, password }, 'info', 'replication');
    return info.includes('master_link_status:up');
  });
  const sentinel = await startRedis({
    binary,
    args: ['--sentinel'],
    config: [
      `sentinel monitor ${masterName} ${HOST} ${primary.port} 1`,
      `sentinel down-after-milliseconds ${masterName} 1000`,
      `sentinel failover-timeout ${masterName} 3000`,
      password ? `sentinel auth-pass ${masterName} ${password}` : '',
    ].join('\n'),
  });
  const ask = (question: string) => redisCommand(sentinel, 'sentinel', question, masterName);
  await until('the sentinel', async () => /master-link-status,ok/.test(`${await ask('replicas')}`));
  const servers = [primary, replica, sentinel];
  return {
    sentinelPorts: [sentinel.port],
    masterName,
    primary: () => primary,
    async failover() {
      await primary.kill();
      await until('the failover', async () =>
        `${await ask('master')}`.includes(`port,${replica.port},`),
      );
      primary = replica;
    },
    stop: () => stopAll(servers),
  };
}
