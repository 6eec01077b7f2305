import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { runChild, startChild } from '../../support/child.js';
import { startProxy } from '../../support/proxy.js';
import { HOST, hasMemcached } from '../../support/servers.js';
import { itemsOf, locationOf, numbered, open, rawClient, server } from './harness.js';

const FIXTURE = new URL('exit.fixture.ts', import.meta.url);

async function proxyTo({ port }: { port: number }) {
  const proxy = await startProxy(port);
  onTestFinished(() => proxy.stop());
  return proxy;
}

/** A server that answers its first request by script. */
async function scripted(answer: (socket: Socket) => unknown) {
  const fake = createServer((socket) => {
    socket.setNoDelay().on('error', () => undefined);
    socket.once('data', () => answer(socket));
  });
  await once(fake.listen(0, HOST), 'listening');
  onTestFinished(() => void fake.close());
  return fake.address() as AddressInfo;
}

describe('MemcachedStorage on an odd connection', () => {
  it('reads a reply that arrives byte by byte', async () => {
    const target = await scripted(async (socket) => {
      for (const byte of Buffer.from('VALUE key 0 4\r\n"é"\r\nEND\r\n')) {
        socket.write(Buffer.of(byte));
        await sleep(1);
      }
    });
    expect(await open(target, { keyPrefix: '' }).getItem('key')).toBe('é');
  });

  it.each([
    ['-ERR unknown command\r\n', "not in memcached's protocol"],
    ['CLIENT_ERROR unauthenticated\r\n', 'unauthenticated'],
    ['SERVER_ERROR out of memory\r\n', 'out of memory'],
  ])('rejects on %j', async (reply, message) => {
    const target = await scripted((socket) => socket.write(reply));
    await expect(open(target).getItem('key')).rejects.toThrow(message);
  });
});

describe.skipIf(!hasMemcached)('MemcachedStorage in an outage', () => {
  it.each(['location', 'client'])('rejects while down and then works, by %s', async (form) => {
    const target = await server();
    await target.kill();
    const options = { timeout: 600_000 };
    const { client } = rawClient(locationOf(target), options);
    const storage = open(target, form === 'client' ? { client } : { options });
    for (let round = 0; round < 10; round++) {
      await expect(storage.getItem('key')).rejects.toThrow(/memcached at .*ECONNREFUSED/);
      await expect(storage.setItem('key', 1)).rejects.toThrow('ECONNREFUSED');
      await expect(storage.clear()).rejects.toThrow('ECONNREFUSED');
    }
    await target.restart();
    await storage.setItem('key', 1);
    expect(await storage.getItem('key')).toBe(1);
  });

  it('rejects every call under way when the server is killed', async () => {
    const target = await server();
    const storage = open(target, { options: { timeout: 600_000 } });
    await storage.setItem('key', 1);
    target.freeze();
    const calls = Promise.allSettled(
      numbered(2000).flatMap((key) => [storage.getItem(key), storage.setItem(key, 1)]),
    );
    await target.restart();
    expect(new Set((await calls).map(({ status }) => status))).toEqual(new Set(['rejected']));
    expect(await storage.getItem('key')).toBeUndefined();
    await storage.setItem('key', 2);
    expect(await storage.getItem('key')).toBe(2);
  });

  it('times out on a frozen server, and works once it thaws', async () => {
    const target = await server();
    const storage = open(target, { options: { timeout: 500 } });
    await storage.setItems(itemsOf(['a', 'b']));
    target.freeze();
    await expect(storage.getItem('a')).rejects.toThrow('no answer within 500 ms');
    await expect(storage.setItem('a', 'late')).rejects.toThrow('no answer');
    target.thaw();
    expect(await storage.getItem('b')).toBe('b');
    expect(await storage.getItem('a')).toBe('a');
  });

  it('does not let a write that timed out bring back a deleted key', async () => {
    const target = await server();
    const proxy = await proxyTo(target);
    const storage = open(proxy, { keyPrefix: '', options: { timeout: 500 } });
    await storage.setItem('key', 'first');
    proxy.holdOpenConnections();
    await expect(storage.setItem('key', 'late')).rejects.toThrow('no answer');
    await storage.setItem('key', undefined);

    proxy.release();
    const raw = rawClient(locationOf(target));
    await expect.poll(() => raw.stat('cmd_set')).toBe(2);
    expect(await storage.getItem('key')).toBeUndefined();
  });

  it('goes on with the other servers when one is down', async () => {
    const targets = [await server(), await server()];
    const storage = open(targets[0], { location: targets.map(locationOf) });
    const keys = numbered(100);
    await storage.setItems(itemsOf(keys));
    const held = (await rawClient(locationOf(targets[0])).stat('curr_items')) - 1;
    await targets[1].kill();

    const hits = Object.values(await storage.getItems(keys)).filter(Boolean);
    expect(hits).toHaveLength(held);
    expect(storage.reported.map(String)).toEqual([expect.stringContaining(locationOf(targets[1]))]);
    await storage.setItem(hits[0] as string, 'new');
    await expect(storage.clear()).rejects.toThrow(locationOf(targets[1]));
  });

  it('lets the process exit without close()', async () => {
    const result = await runChild(FIXTURE, { args: [locationOf(await server())] });
    expect(result).toMatchObject({ code: 0, stdout: 'value\n', stderr: '' });
  });

  it.each(['kill', 'freeze'] as const)('lets it exit after %s and close()', async (fault) => {
    const target = await server();
    const child = startChild(FIXTURE, { args: [locationOf(target), 'close'] });
    await child.nextLine();
    await target[fault]();
    child.process.stdin.end();
    const stdout = 'value\nrejected,rejected\n';
    expect(await child.exited).toMatchObject({ code: 0, stdout, stderr: '' });
  });
});
