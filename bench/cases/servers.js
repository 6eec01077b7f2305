// The cases in which each request arrives on a socket, and so in a callback of its own.
import { CREATED, define, FOLLOWING, TIERED_PEERS } from './define.js';

const SERVER = { hasRedis: true, hasMemory: true, hasPeers: true, max: 10_000, turns: 5 };
const PROCESSOR_TIME = { heading: 'Processor time', unit: 'ns' };

const socketCase = (mix, title, settings) =>
  define(`sockets-${mix}`, title, [CREATED, ...TIERED_PEERS], SERVER, settings, {
    measure: 'sockets',
    mix,
    metrics: { cpu: PROCESSOR_TIME, redis: { heading: 'In Redis alone', unit: 'ns' } },
  });

export const SOCKET_CASES = [
  socketCase('hits', 'Redis hits', {
    hasMemory: false,
    hasPeers: false,
    warmUpRequests: 20_000,
    requests: 4000,
  }),
  socketCase('misses', 'Misses in memory and Redis', { warmUpRequests: 15_000, requests: 2500 }),
  socketCase('mixed', 'Skewed reads, 5% writes', { warmUpRequests: 60_000, requests: 8000 }),
];

export const SERVICE = define(
  'service',
  'HTTP service',
  // Following starts last: tables made later under the same names are a migration, which empties it.
  [CREATED, ...TIERED_PEERS, 'cache-manager:redis-only', 'no-cache', FOLLOWING],
  SERVER,
  {
    measure: 'service',
    hasPostgres: true,
    delaysMs: { redis: 1, postgres: 3 },
    warmUpRequests: 24_000,
    requests: 4000,
    overrides: {
      [FOLLOWING]: { module: 'tiercache-postgres' },
      'cache-manager:redis-only': { hasMemory: false },
      // It has no path that only a write leads to, and each of its requests waits for the database.
      'no-cache': { warmUpRequests: 0, requests: 1000 },
    },
    metrics: {
      rate: { heading: 'Requests a second', unit: 'a second', isMoreBetter: true },
      p99: { heading: 'p99 (ms)', unit: 'ms' },
      cpu: PROCESSOR_TIME,
      // A median of turns would hide what is rare.
      queries: { heading: 'Loads per 1,000 reads', unit: 'loads', isMean: true },
      stale: { heading: 'Stale per 100,000 reads', unit: 'reads', isMean: true },
    },
  },
);
