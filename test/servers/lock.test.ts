import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { startChild } from '../support/child.js';
import { hasRedis, startRedis, type ITestServer } from '../support/servers.js';

describe.skipIf(!hasRedis)('lock, across real processes', { timeout: 60_000 }, () => {
  let server: ITestServer;
  beforeAll(async () => void (server = await startRedis()));
  afterAll(() => server.stop());

  async function startLocker(client: string, key: string, loadMs: number) {
    const args = [client, `${server.port}`, key, `${loadMs}`];
    const child = startChild(new URL('fixtures/locker.ts', import.meta.url), {
      args,
      timeout: 50_000,
    });
    await child.nextLine();
    return child;
  }

  async function outcomeOf(children: Awaited<ReturnType<typeof startLocker>>[]) {
    const lines = (await Promise.all(children.map(({ exited }) => exited))).flatMap(({ stdout }) =>
      stdout.split('\n'),
    );
    const answers = lines.filter((line) => line.startsWith('by '));
    return {
      loads: lines.filter((line) => line === 'load').length,
      answers: answers.length,
      values: new Set(answers).size,
    };
  }

  it('makes one load for four processes with 250 callers each', async () => {
    const clients = ['ioredis 6', 'iovalkey', 'node-redis 6', 'node-redis 4'];
    const children = await Promise.all(clients.map((client) => startLocker(client, 'cold', 300)));
    for (const child of children) child.send('go');
    expect(await outcomeOf(children)).toEqual({ loads: 1, answers: 4, values: 1 });
  });

  it('passes to one waiter when the holder is killed', async () => {
    const [holder, ...waiters] = await Promise.all(
      [600_000, 300, 300].map((loadMs) => startLocker('ioredis 6', 'orphaned', loadMs)),
    );
    holder.send('go');
    expect(await holder.nextLine()).toBe('load');
    for (const waiter of waiters) waiter.send('go');
    await holder.stop();
    expect(await outcomeOf(waiters)).toEqual({ loads: 1, answers: 2, values: 1 });
  });
});
