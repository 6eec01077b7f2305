// `npm run test:quick`: one decorator dialect, one Redis client and a short model run.
import { defineConfig } from 'vitest/config';
import { parseCLI } from 'vitest/node';
import { ALL_TESTS, common, decoratorDialect, library, NOT_TESTS } from './vitest.config.js';

/** Files that spawn processes, run the compiler, or wait for outages and failovers. */
const SLOW = [
  'test/{cli,docs,package,postgres,soak,support,testing,transactions,types}/**',
  'test/codec/{entities,limits}.test.ts',
  'test/combinations/{late-joiners,redis-trouble,sentinel,sharing,slow-loads}.test.ts',
  'test/released/api.test.ts',
  'test/service/{following,redis}.test.ts',
  'test/servers/{across-processes,cut-off,down-primary,lock,renewal-in-sweep}.test.ts',
  'test/storages/{elasticsearch,memcached}/**',
  'test/storages/{fs,keyv-versions}.test.ts',
  'test/storages/memory/{adaptive,heap,replay}.test.ts',
  'test/storages/redis/{constructors,mocks,peers,resharding,sharded,topologies}.test.ts',
  'test/strategy/good-guest.test.ts',
  'test/**/*{fleet,outages,failover}.test.ts',
];

const namesFiles = parseCLI(['vitest', ...process.argv.slice(2)]).filter.length > 0;
const { TEST_REDIS_CLIENT = 'ioredis 6', MODEL_RUNS = '40' } = process.env;

/** A new worker for each file would take longer than most files' tests. */
const sharedWorkers = {
  isolate: false,
  setupFiles: 'test/support/fresh-start.ts',
  // Vitest can load the bundle anew, which Node cannot.
  server: { deps: { inline: [/tiercache-tests-/] } },
};

export default defineConfig({
  plugins: [library, decoratorDialect(true)],
  test: {
    ...common,
    ...(namesFiles ? {} : sharedWorkers),
    name: 'main',
    include: ALL_TESTS,
    exclude: namesFiles ? NOT_TESTS : [...NOT_TESTS, ...SLOW],
    // The model's searches for planted faults test the model, and take longer than its runs.
    testNamePattern: namesFiles ? undefined : /^(?!.*\bwould not(ice|,))/,
    env: { TEST_REDIS_CLIENT, MODEL_RUNS },
  },
});
