// One process of the soak. A second Redis, which no fault touches, is the database and the ledger.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { ExpirationStrategy, MemoryStorage } from 'tiercache';
import { quietLogger } from '../support/gates.js';
import { redisClient } from '../support/redis-clients.js';
import { HOST } from '../support/servers.js';
import {
  ALLOWED_LAG_MS,
  BROADCAST_TIMEOUT_MS,
  emptyTally,
  KEYS,
  LONGEST_LOAD_MS,
  STORAGE_TIMEOUT_MS,
  WORKERS,
  type IWorkerPlan,
} from './rules.js';

const plan: IWorkerPlan = JSON.parse(process.argv[2]);
const database = new Redis({ host: HOST, port: plan.databasePort });
const client = redisClient(WORKERS[plan.index]).open({ port: plan.cachePort });

function sharedTier(broadcast: boolean) {
  const storage = client.storage({ broadcast, broadcastTimeout: BROADCAST_TIMEOUT_MS / 1000 });
  if (plan.isFenced) return storage;
  const { getItem, setItem, clear } = storage;
  return {
    getItem: getItem.bind(storage),
    setItem: setItem.bind(storage),
    clear: clear.bind(storage),
  };
}

const options = { ttl: 600, storageTimeout: STORAGE_TIMEOUT_MS / 1000, logger: quietLogger() };
const cache = new ExpirationStrategy([new MemoryStorage(), sharedTier(true)], options);
/** Sees exactly what Redis holds. */
const auditor = new ExpirationStrategy(sharedTier(false), options);

const tally = emptyTally();
const random = (below: number) => Math.floor(Math.random() * below);
/** The monotonic clock, which all processes of a machine share. */
const now = () => Number(process.hrtime.bigint() / 1000n) / 1000;
const isMine = (id: number) => id % WORKERS.length === plan.index;
const keyOf = (id: number) => `item:${id}:`;
const tagged = (id: number) => ({ tags: () => [`tag:${id}`] });

/** Each key has one writer, so its versions are invalidated in order. */
async function write() {
  const id = random(KEYS / WORKERS.length) * WORKERS.length + plan.index;
  const version = await database.incr(`version:${id}`);
  const invalidations = [
    () => cache.deleteItem(keyOf(id)),
    () => cache.setItem(keyOf(id), version, tagged(id)),
    () => cache.invalidateTags([`tag:${id}`]),
    () => cache.deleteByPrefix(keyOf(id)),
  ];
  try {
    await invalidations[random(plan.isFenced ? 4 : 3)]();
    tally.invalidations++;
    await database.zadd(`invalidated:${id}`, version, now());
  } catch {
    tally.rejectedInvalidations++;
  }
  await sleep(random(20));
}

async function load(id: number) {
  tally.loads++;
  return sleep(random(LONGEST_LOAD_MS), Number(await database.get(`version:${id}`)));
}

/** How long before `readAt` an invalidation of `version` had resolved; negative if none had. */
async function lagOf(id: number, version: number, readAt: number) {
  const [resolvedAt] = await database.zrangebyscore(
    `invalidated:${id}`,
    `(${version}`,
    '+inf',
    'LIMIT',
    0,
    1,
  );
  return resolvedAt === undefined ? -1 : readAt - Number(resolvedAt);
}

async function read() {
  const [id, readAt] = [random(KEYS), now()];
  const version = await cache.getOrSet(keyOf(id), () => load(id), {
    ...tagged(id),
    lock: id % 3 === 0,
  });
  const lag = await lagOf(id, version, readAt);
  tally.reads++;
  if (lag < 0) return;
  if (isMine(id)) tally.staleInWriter++;
  else if (lag > ALLOWED_LAG_MS) tally.staleBeyondBound++;
  else tally.staleWithinBound++;
  tally.longestLagMs = Math.max(tally.longestLagMs, Math.ceil(lag));
}

async function audit() {
  const [id, readAt] = [random(KEYS), now()];
  const version = await auditor.getItem<number>(keyOf(id));
  if (version === undefined) return sleep(1);
  tally.readsOfRedis++;
  if ((await lagOf(id, version, readAt)) >= 0) tally.staleInRedis++;
}

await client.ready();
console.log('ready');
await once(process.stdin, 'data');
process.stdin.destroy();
const end = now() + plan.seconds * 1000;
await Promise.all(
  [write, audit, read, read, read, read].map(async (step) => {
    while (now() < end) await step();
  }),
);
console.log(JSON.stringify(tally));
await Promise.all([cache.close(), auditor.close(), database.quit()]);
await client.destroy();
