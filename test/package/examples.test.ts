import { describe, expect, onTestFinished, test } from 'vitest';
import { runChild, startChild, type IChildOptions } from '../support/child.js';
import { freePort, hasRedis, HOST, startRedis } from '../support/servers.js';

/** The lines that an example prints. It must end by itself, with no warning. */
async function linesOf(name: string, options?: IChildOptions): Promise<string[]> {
  const result = await runChild(`examples/${name}.ts`, options);
  expect(result).toMatchObject({ code: 0, stderr: '' });
  return result.stdout.trimEnd().split('\n');
}

describe('examples', () => {
  test('demo prints miss and hit times', async () => {
    const lines = await linesOf('demo');
    expect(lines.map((line) => line.replace(/ +\d+\.\d+ ms +/, ' '))).toEqual([
      'miss getName(1) -> Ada',
      'hit getName(1) -> Ada',
      'hit getName(1) -> Ada',
      "rename(1, 'Grace') evicts the entry",
      'miss getName(1) -> Grace',
      'hit getName(1) -> Grace',
    ]);
  });

  test.skipIf(!hasRedis)('redis falls through the tiers, and evicts by call and tag', async () => {
    const server = await startRedis();
    onTestFinished(() => server.stop());
    const env = { REDIS_URL: `redis://${HOST}:${server.port}` };
    expect(await linesOf('redis', { env })).toEqual([
      'First call: Tea costs 4, from the database',
      'Second call: Tea costs 4, from memory',
      'With an empty memory tier: Tea costs 4, from redis',
      'After a new price: Tea costs 6, from the database',
      'After a sale on drinks: Tea costs 3, from the database',
    ]);
  });

  test('multi-cache queries only what is missing', async () => {
    expect(await linesOf('multi-cache')).toEqual([
      'getMany([1, 2])',
      '  query for 1, 2',
      '  Ada, Grace',
      'getMany([3, 2, 9, 3])',
      '  query for 3, 9',
      '  Edsger, Grace, nobody, Edsger',
      'getMany([2, 3, 1])',
      '  Grace, Edsger, Ada',
    ]);
  });

  test('stale-while-revalidate answers with the old value during one load', async () => {
    const lines = await linesOf('stale-while-revalidate');
    expect(lines.map((line) => line.replace(/ in \d+ ms/, ''))).toEqual([
      'First call: edition 1',
      'Expired: edition 1',
      'While it reloads: edition 1',
      'Reloaded: edition 2',
      '2 loads, 2 stale hits',
    ]);
  });

  test('custom-storage passes the conformance kit', async () => {
    const lines = await linesOf('custom-storage', { execArgv: ['--test-reporter=tap'] });
    expect(lines).toContain('# fail 0');
    expect(lines.filter((line) => line.startsWith('ok ')).length).toBeGreaterThan(10);
  });

  test('prometheus serves metrics that hold no keys', async () => {
    const port = await freePort();
    const child = startChild('examples/prometheus.ts', { env: { PORT: String(port) } });
    onTestFinished(async () => void (await child.stop()));
    const url = `http://${HOST}:${port}/metrics`;
    expect(await child.nextLine()).toContain(url);

    const metrics = await (await fetch(url)).text();
    const valueOf = (name: string) =>
      new RegExp(`^${name}\\{.*cache_method="Weather:forecast".*\\} (\\d+)`, 'm').exec(
        metrics,
      )?.[1];
    expect(valueOf('tiercache_hits_total')).toBe('3');
    expect(valueOf('tiercache_misses_total')).toBe('2');
    expect(valueOf('tiercache_load_duration_count')).toBe('2');
    expect(metrics).not.toMatch(/Oslo|Lima/);

    child.process.kill('SIGTERM');
    expect(await child.exited).toMatchObject({ code: 0, stderr: '' });
  });
});
