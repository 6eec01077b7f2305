import { ExpirationStrategy } from 'tiercache';
import { MemcachedStorage } from 'tiercache/storages/memcached';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { hasMemcached, HOST, startMemcached, type ITestServer } from '../support/servers.js';
import { Project, useCli } from './harness.js';

useCli();

describe.skipIf(!hasMemcached)('memcached', () => {
  let servers: ITestServer[];
  let project: Project;
  let app: ExpirationStrategy;

  beforeEach(async () => {
    servers = await Promise.all([startMemcached(), startMemcached()]);
    const location = servers.map(({ port }) => `${HOST}:${port}`);
    app = new ExpirationStrategy(new MemcachedStorage({ location }), { storageTimeout: 10 });
    project = new Project('node_modules/memcached');
    project.url = `memcached://${location.join(',')}`;
  });
  afterEach(() => app.close().then(() => Promise.all(servers.map((server) => server.stop()))));

  test('it shares entries, tags and namespaces with an app', async () => {
    await app.setItems(['a', 'b', 'c'].map((key) => ({ key, content: key })));
    await app.namespace('n').setItem('a', 'inner');
    expect(await project.json('get a --namespace n')).toMatchObject({ value: 'inner' });
    await project.ok('set a 1 --tags t');
    expect(await app.getItem('a')).toBe(1);
    await project.ok('invalidate t');
    await project.ok('delete b');
    await project.ok('clear --yes --namespace n');
    await project.fails('get a --namespace n', 1, /not found/);
    expect(await app.getItems(['a', 'b', 'c'])).toEqual({ c: 'c' });
    await project.ok('clear --yes');
    expect(await app.getItem('c')).toBeUndefined();
    await project.fails('keys', 3, /memcached cannot list its keys/);
    await project.fails('stats', 3, /memcached cannot list its keys/);
  });

  test('status asks every server, and an outage is no miss', async () => {
    expect(await project.json('status')).toMatchObject({ status: 'healthy' });
    await servers[0].kill();
    await project.fails('status', 3, /is degraded/);
    servers[1].freeze();
    await project.fails('status --timeout 200ms', 3, /is down/);
    await servers[1].kill();
    for (const command of ['get a', 'set a 1', 'delete a', 'invalidate t', 'clear --yes']) {
      await project.fails(command, 3, /ECONNREFUSED/);
    }
  });
});
