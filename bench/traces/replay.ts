import { parseArgs } from 'node:util';
import type { EvictionPolicy } from 'tiercache';
import { readTraces } from './folder.js';
import { lruCacheHitRatio, storageHitRatio } from './hit-ratio.js';
import { syntheticTraces, type ITrace } from './synthetic.js';

const USAGE = `Usage: npx tsx bench/traces/replay.ts [folder] [options]

Prints the hit ratios of MemoryStorage and lru-cache, in percent. The folder holds
.txt, .trace or .gz files with one key a line. Without one, traces are generated.

  --max N        entries, for traces that the folder's README table does not list (1000)
  --scale A,B    replay at these multiples of each size (1)
  --policy NAME  the eviction policy (adaptive)
  --json         print rows of { trace, max, requests, tiercache, lruCache }`;

interface IRow {
  trace: string;
  max: number;
  requests: number;
  tiercache: number;
  lruCache: number;
}

function positive(flag: string, text: string): number {
  const value = Number(text);
  if (value > 0 && value < Infinity) return value;
  throw new Error(`${flag} must be a positive number, but is "${text}"`);
}

function rowFor({ name, max: listed, keys }: ITrace, scale: number, policy?: EvictionPolicy): IRow {
  const max = Math.max(1, Math.round(listed * scale));
  return {
    trace: name,
    max,
    requests: keys.length,
    tiercache: storageHitRatio(keys, { max, policy }),
    lruCache: lruCacheHitRatio(keys, max),
  };
}

function printTable(rows: IRow[]): void {
  const print = (name: string, ...cells: (string | number)[]) =>
    console.log(name.padEnd(16) + cells.map((cell) => `${cell}`.padStart(11)).join(''));
  const ratios = (ours: number, lru: number) => [ours, lru, ours - lru].map((n) => n.toFixed(1));
  const mean = (column: 'tiercache' | 'lruCache') =>
    rows.reduce((sum, row) => sum + row[column], 0) / rows.length;

  print('trace', 'max', 'tiercache', 'lru-cache', 'gain');
  for (const row of rows) print(row.trace, row.max, ...ratios(row.tiercache, row.lruCache));
  print('mean', '', ...ratios(mean('tiercache'), mean('lruCache')));
}

function main(): void {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      max: { type: 'string' },
      scale: { type: 'string', default: '1' },
      policy: { type: 'string' },
      json: { type: 'boolean' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (values.help) return console.log(USAGE);
  const max = values.max === undefined ? undefined : positive('--max', values.max);
  const scales = values.scale.split(',').map((scale) => positive('--scale', scale));
  const traces = positionals[0]
    ? readTraces(positionals[0], max)
    : syntheticTraces().map((trace) => ({ ...trace, max: max ?? trace.max }));
  const policy = values.policy as EvictionPolicy | undefined;
  const rows = traces.flatMap((trace) => scales.map((scale) => rowFor(trace, scale, policy)));
  if (values.json) console.log(JSON.stringify(rows, undefined, 2));
  else printTable(rows);
}

try {
  main();
} catch (error) {
  console.error(`${(error as Error).message}\n\n${USAGE}`);
  process.exitCode = 1;
}
