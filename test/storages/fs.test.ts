import { randomBytes, randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { FsJsonStorage } from 'tiercache';
import { storageConformance } from 'tiercache/testing';
import { afterAll, afterEach, describe, expect, it, vi } from 'vitest';
import { startChild } from '../support/child.js';

// `vi.mock` does not reach the bundled library.
const rename = vi.fn(fs.promises.rename);
fs.promises.rename = rename;
syncBuiltinESMExports();

const root = fs.mkdtempSync(join(tmpdir(), 'tiercache-fs-'));
const newPath = () => join(root, randomUUID(), 'cache.json');
const readJson = (path: string) => JSON.parse(fs.readFileSync(path, 'utf8'));
const filesBeside = (path: string) => fs.readdirSync(dirname(path)).sort();

function open(content?: string | Buffer) {
  const path = newPath();
  const storage = new FsJsonStorage(path);
  if (content !== undefined) fs.writeFileSync(path, content);
  const reports: string[] = [];
  storage.onProblem((error) => reports.push(error.message));
  return { path, storage, reports };
}

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});
afterAll(() => fs.rmSync(root, { recursive: true }));

describe.concurrent.each([
  ['plain', {}],
  ['compressed and encrypted', { compress: true, encryption: { keys: [randomBytes(32)] } }],
])('conforms, %s', (_, options) => {
  const cases = storageConformance(() => new FsJsonStorage(newPath(), options));
  for (const { name, run } of cases) it(name, run);
});

describe('the file', () => {
  it('starts as {}, in folders that are made for it, and holds plain data as it is', async () => {
    const { path, storage } = open();
    expect(storage.jsonFilePath).toBe(path);
    expect(fs.readFileSync(path, 'utf8')).toBe('{}');
    await storage.setItem('a', { list: [1, '~/home'] });
    expect(fs.readFileSync(path, 'utf8')).toBe('{"a":{"list":[1,"~/home"]}}');
    expect(filesBeside(path)).toEqual(['cache.json']);
    fs.rmSync(dirname(path), { recursive: true });
    expect(await storage.getItem('a')).toBeUndefined();
    await storage.setItem('b', 1);
    expect(readJson(path)).toEqual({ b: 1 });
  });

  it('may come from @node-ts-cache', async () => {
    const old = {
      a: { meta: { ttl: 60_000, createdAt: 1 }, content: 1 },
      b: { meta: false, content: [] },
      c: 'text',
      d: null,
    };
    const { path, storage } = open(JSON.stringify(old));
    expect(await storage.getItems(Object.keys(old))).toEqual(old);
    await storage.setItem('e', 1);
    expect(readJson(path)).toEqual({ ...old, e: 1 });
  });

  it.each([undefined, 60])('gives any value to the next process, with a ttl of %s', async (ttl) => {
    const { path, storage } = open();
    const lookalikes = [
      { '~expires': 1 },
      { '~value': 1, b: 2 },
      { '~encoded': '~rich:-3' },
      '~rich:-3',
    ];
    const values = [
      ...lookalikes,
      {},
      [],
      null,
      '',
      { a: 1 },
      new Date(0),
      JSON.parse('{"__proto__":1}'),
    ];
    const items = values.map((content, index) => ({
      key: index ? `${index}` : '__proto__',
      content,
    }));
    await storage.setItems(items, { ttl });
    const next = new FsJsonStorage(path);
    for (const { key, content } of items) expect(await next.getItem(key)).toStrictEqual(content);
  });

  it('keeps lifetimes across restarts, and is pruned on write', async () => {
    vi.useFakeTimers({ toFake: ['Date'] });
    const { path, storage } = open();
    await storage.setItems(
      [
        { key: 'a', content: 1 },
        { key: 'b', content: { b: 1 } },
      ],
      { ttl: 0.5 },
    );
    const next = new FsJsonStorage(path);
    expect(await next.remainingLife(['a', 'b'])).toEqual([500, 500]);
    vi.advanceTimersByTime(500);
    expect(await next.getItems(['a', 'b'])).toEqual({});
    await next.setItem('c', 1);
    expect(readJson(path)).toEqual({ c: 1 });
    await next.setItem('c', 2, { ttl: 0 });
    expect(readJson(path)).toEqual({});
  });

  const text = '{\r\n  "é": "日本"\r\n}\r\n';
  it.each([
    ['CRLF', Buffer.from(text)],
    ['a byte-order mark', Buffer.from(`\ufeff${text}`)],
    ['UTF-16LE', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
    ['UTF-16 without a mark', Buffer.from(text, 'utf16le')],
  ])('may have %s', async (_, bytes) => {
    expect(await open(bytes).storage.getItem('é')).toBe('日本');
  });

  it.each(['', ' \r\n', '\ufeff'])('may be empty: %j', async (content) => {
    const { path, storage, reports } = open(content);
    await storage.setItem('a', 1);
    expect([readJson(path), reports]).toEqual([{ a: 1 }, []]);
  });

  const corrupt = ['{"a":"SECRET', '["SECRET"]', 'null', '{"a":"\xe9"}'];
  it.each(corrupt)('is moved aside and reported if it is %s', async (content) => {
    const bytes = Buffer.from(content, 'latin1');
    for (const method of ['getItem', 'setItem', 'clear'] as const) {
      const { path, storage, reports } = open(bytes);
      expect(await storage[method]('a', undefined)).toBeUndefined();
      const [, aside] = filesBeside(path);
      expect(fs.readFileSync(join(dirname(path), aside))).toEqual(bytes);
      expect(readJson(path)).toEqual({});
      expect(reports).toEqual([expect.stringContaining(aside)]);
      expect(reports[0]).not.toContain('SECRET');
    }
  });

  it('keeps its mode, and stays behind its link', async () => {
    const { path } = open();
    const link = `${path}.link`;
    fs.symlinkSync('real/target.json', link);
    const storage = new FsJsonStorage(link);
    fs.chmodSync(link, 0o640);
    await storage.setItem('a', 1);
    expect(fs.lstatSync(link).isSymbolicLink()).toBe(true);
    expect(fs.statSync(link).mode & 0o777).toBe(0o640);
    expect(readJson(join(dirname(path), 'real/target.json'))).toEqual({ a: 1 });
  });

  it('must be a file', () => {
    expect(() => new FsJsonStorage(root)).toThrow(/is a folder/);
    expect(() => new FsJsonStorage(undefined as never)).toThrow(/must be a file name/);
  });
});

describe('reads and writes', () => {
  it('share no objects with the caller', async () => {
    const { storage } = open();
    const value = { list: [1] };
    const written = storage.setItem('a', value);
    value.list.push(2);
    await written;
    (await storage.getItem<typeof value>('a'))!.list.push(3);
    expect(await storage.getItem('a')).toEqual({ list: [1] });
  });

  it('parse an unchanged file once, and see a change of the same size at once', async () => {
    const { path, storage } = open('{"a":0}');
    const parse = vi.spyOn(JSON, 'parse');
    for (let read = 0; read < 20; read++) await storage.getItem('a');
    expect(parse.mock.calls.filter(([text]) => text === '{"a":0}')).toHaveLength(1);
    const other = new FsJsonStorage(path);
    for (let value = 1; value < 10; value++) {
      if (value % 2) fs.writeFileSync(path, `{"a":${value}}`);
      else await other.setItem('a', value);
      expect(await storage.getItem('a')).toBe(value);
    }
  });

  it('merge into one replacement, in order', async () => {
    const { path, storage } = open();
    rename.mockClear();
    const writes = [storage.setItem('gone', 1), storage.clear()];
    for (let index = 0; index < 500; index++) writes.push(storage.setItem(`k${index % 2}`, index));
    await storage.close();
    expect(readJson(path)).toEqual({ k0: 498, k1: 499 });
    expect(rename).toHaveBeenCalledTimes(1);
    await Promise.all(writes);
  });

  it('take a number as its digits, and refuse any other key that is not text', async () => {
    const { path, storage } = open('{"a":1}');
    await storage.setItem(42 as never, 2);
    await expect(storage.setItem(undefined as never, 3)).rejects.toThrow('a key must be a string');
    expect([readJson(path), await storage.getItem(42 as never)]).toEqual([{ a: 1, 42: 2 }, 2]);
  });

  it('go on around a refused value and an undecodable entry', async () => {
    const { storage, reports } = open('{"a":1,"c":{"~encoded":"~rich:["}}');
    const items = [
      { key: 'a', content: Symbol() },
      { key: 'b', content: 2 },
    ];
    await expect(storage.setItems<unknown>(items)).rejects.toMatchObject({
      name: 'CacheRefusalError',
    });
    expect(await storage.getItems(['a', 'b', 'c'])).toEqual({ b: 2 });
    expect(reports).toHaveLength(1);
  });

  it('leave the old file and no litter when a write fails', async () => {
    const { path, storage } = open('{"a":1}');
    rename.mockRejectedValueOnce(new Error('disk full'));
    await expect(storage.setItem('a', 2)).rejects.toThrow('disk full');
    expect(await storage.getItem('a')).toBe(1);
    expect(filesBeside(path)).toEqual(['cache.json']);
  });
});

describe('several writers', () => {
  const writer = new URL('./fixtures/file-writer.ts', import.meta.url);

  it('lose no update between processes, and never show half a file', async () => {
    const { path, storage, reports } = open();
    const children = ['a', 'b', 'c'].map((name) =>
      startChild(writer, { args: [path, name, '100'] }),
    );
    await Promise.all(children.map((child) => child.nextLine()));
    for (const child of children) child.send('go');
    while (children.some((child) => child.process.exitCode === null)) await storage.getItem('a0');
    for (const child of children) expect(await child.exited).toMatchObject({ code: 0, stderr: '' });
    expect(Object.keys(readJson(path))).toHaveLength(300);
    expect(await storage.getItem('c99')).toBe(99);
    expect(reports).toEqual([]);
  });

  it('take over the lock of one that stalls, which then writes again', async () => {
    const { path, storage } = open();
    const other = new FsJsonStorage(path);
    rename.mockImplementationOnce(async (from, to) => {
      await other.setItem('quick', 1);
      fs.renameSync(from, to);
    });
    await storage.setItem('slow', 1);
    expect(readJson(path)).toEqual({ quick: 1, slow: 1 });
  });

  it('clear away what a killed one left', async () => {
    const { path, storage } = open();
    fs.mkdirSync(`${path}.lock`);
    fs.writeFileSync(`${path}.lock/killed.400`, '{"half":');
    await storage.setItem('a', 1);
    expect([readJson(path), filesBeside(path)]).toEqual([{ a: 1 }, ['cache.json']]);
  });
});
