// Four processes on one Redis, with connections cut or silenced and the server frozen on the way.
import { setTimeout as sleep } from 'node:timers/promises';
import { startChild } from '../support/child.js';
import { startProxy } from '../support/proxy.js';
import { startRedis } from '../support/servers.js';
import {
  BROADCAST_TIMEOUT_MS,
  emptyTally,
  WORKERS,
  type IWorkerPlan,
  type Tally,
} from './rules.js';

const CALM_MS = 1000;

export async function soak(seconds: number, isFenced = true) {
  const [server, database] = await Promise.all([startRedis(), startRedis()]);
  const proxies = await Promise.all(WORKERS.map(() => startProxy(server.port)));
  const workers = proxies.map(({ port }, index) => {
    const plan: IWorkerPlan = {
      index,
      cachePort: port,
      databasePort: database.port,
      seconds,
      isFenced,
    };
    const options = { args: [JSON.stringify(plan)], timeout: (seconds + 60) * 1000 };
    return startChild(new URL('worker.ts', import.meta.url), options);
  });
  const faults = [
    async (proxy) => proxy.cut(),
    async () => {
      server.freeze();
      await sleep(600);
      server.thaw();
    },
    async (proxy) => {
      proxy.hold();
      await sleep(BROADCAST_TIMEOUT_MS * 2);
      proxy.release();
    },
    async (proxy) => {
      proxy.hold();
      await sleep(400);
      proxy.cut();
      proxy.release();
    },
  ];
  try {
    await Promise.all(workers.map((worker) => worker.nextLine()));
    for (const worker of workers) worker.send('go');
    let faultCount = 0;
    for (const end = Date.now() + seconds * 1000 - CALM_MS; Date.now() < end; faultCount++) {
      await sleep(CALM_MS);
      const victim = (faultCount + Math.floor(faultCount / faults.length)) % proxies.length;
      await faults[faultCount % faults.length](proxies[victim]);
    }
    const tallies: Tally[] = await Promise.all(
      workers.map(async (it) => JSON.parse(await it.nextLine())),
    );
    const total = emptyTally();
    for (const name of Object.keys(total))
      total[name] = tallies.reduce((sum, it) => sum + it[name], 0);
    total.longestLagMs = Math.max(...tallies.map(({ longestLagMs }) => longestLagMs));
    return { faults: faultCount, ...total };
  } finally {
    await Promise.all([...workers, ...proxies, server, database].map((part) => part.stop()));
  }
}
