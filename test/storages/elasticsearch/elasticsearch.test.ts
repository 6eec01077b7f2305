// Runs against the stand-in, and also against a live server when ELASTICSEARCH_URL is set.
import { randomBytes, randomUUID } from 'node:crypto';
import { Client } from '@elastic/elasticsearch';
import DefaultExport, {
  ElasticsearchStorage,
  type IElasticsearchStorageOptions,
} from 'tiercache/storages/elasticsearch';
import { storageConformance } from 'tiercache/testing';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { StandIn } from './stand-in.js';

const liveUrl = process.env.ELASTICSEARCH_URL;

async function sorted(keys: AsyncIterable<string>): Promise<string[]> {
  const all: string[] = [];
  for await (const key of keys) all.push(key);
  return all.sort();
}

describe.each(liveUrl ? ['the stand-in', 'a live server'] : ['the stand-in'])('on %s', (target) => {
  const standIn = target === 'the stand-in' ? new StandIn() : undefined;
  let client: Client;
  let index: string;

  beforeAll(async () => {
    client = new Client({ node: (await standIn?.start())?.url ?? liveUrl });
  });
  beforeEach(() => void (index = `tiercache-test-${randomUUID()}`));
  afterEach(async () => {
    vi.restoreAllMocks();
    await client.indices.delete({ index, ignore_unavailable: true });
  });
  afterAll(async () => {
    await client.close();
    await standIn?.stop();
  });

  const open = (options: Partial<IElasticsearchStorageOptions> = {}) =>
    new ElasticsearchStorage({ indexName: index, client, ...options });
  const put = async (_id: string, source: object) => {
    const { errors } = await client.bulk({ index, operations: [{ index: { _id } }, source] });
    expect(errors).toBe(false);
  };
  const exists = async (id: string) =>
    (await client.mget({ index, ids: [id] })).docs.some((doc) => 'found' in doc && doc.found);

  describe.each([
    ['by default', {}],
    ['encrypted', { compress: true, encryption: { keys: [randomBytes(32)] } }],
    ['with no prefix', { keyPrefix: '', ownsDatabase: true, compress: true }],
  ])('conformance %s', (_, options) => {
    const foreign = { write: () => put('foreign', { a: 1 }), exists: () => exists('foreign') };
    const cases = storageConformance(() => open(options), {
      neighbour: () => open({ keyPrefix: 'other:' }),
      foreign: 'ownsDatabase' in options ? undefined : foreign,
    });
    for (const { name, run } of cases) it(name, run);
  });

  it('treats a missing index as empty', async () => {
    const storage = open();
    await storage.setItem('key', undefined);
    await storage.clear();
    expect(await storage.getItem('key')).toBeUndefined();
    expect(await sorted(storage.keys())).toEqual([]);
    expect(await storage.purgeExpired()).toBe(0);
  });

  describe.each(['a new index', 'an existing index', 'a dynamically mapped index'])(
    '%s',
    (kind) => {
      let storage: ElasticsearchStorage;
      beforeEach(async () => {
        storage = open({ keyPrefix: 'My App: ' });
        if (kind === 'an existing index') await put('theirs', { content: { id: 1 } });
        if (kind !== 'a dynamically mapped index') return;
        await storage.setItem('key', 1);
        await client.indices.delete({ index });
      });

      it('holds values of any shape and with any number of fields', async () => {
        const wide = Object.fromEntries(Array.from({ length: 1500 }, (_, n) => [`field${n}`, n]));
        for (const value of ['2020-01-01', { id: 1 }, { id: 'a' }, wide, 'x'.repeat(100_000)]) {
          await storage.setItem('key', value);
          expect(await storage.getItem('key')).toEqual(value);
        }
      });

      it('lists keys that were just written, by literal prefix', async () => {
        const keys = ['2020-01-01', 'A*', 'A*b', `A*${'é'.repeat(300)}`, 'A*\ud800', 'Ab', 'a*'];
        await storage.setItems(keys.map((key) => ({ key, content: 1 })));
        await open().setItem('A*other', 1);
        await storage.setItem('A*b', undefined);
        expect(await sorted(storage.keys('A*'))).toEqual([keys[1], keys[3], keys[4]]);
      });

      it('clears its own documents and no others', async () => {
        const nested = open({ keyPrefix: 'My App: nested' });
        await storage.setItem('key', 1);
        await nested.setItem('key', 2);
        await put('My App: foreign', { title: 'kept' });
        await storage.clear();
        expect(await exists('My App: key')).toBe(false);
        expect(await exists('My App: foreign')).toBe(true);
        expect(await nested.getItem('key')).toBe(2);
      });

      it('hides expired documents, and purges only its own', async () => {
        await storage.setItem('short', 1, { ttl: 60 });
        await storage.setItem('long', 1, { ttl: 600 });
        await storage.setItem('forever', 1);
        await open().setItem('short', 1, { ttl: 60 });
        vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 60_000);
        expect(await storage.getItem('short')).toBeUndefined();
        expect(await sorted(storage.keys())).toEqual(['forever', 'long']);
        expect(await storage.purgeExpired()).toBe(1);
        expect(await exists('My App: short')).toBe(false);
        expect(await exists('tiercache:short')).toBe(true);
        expect(await storage.getItems(['long', 'forever'])).toEqual({ long: 1, forever: 1 });
      });
    },
  );

  it('lists more keys than one page holds', async () => {
    const keys = Array.from({ length: 2500 }, (_, n) => `key${n}`).sort();
    await open().setItems(keys.map((key) => ({ key, content: 1 })));
    expect(await sorted(open().keys())).toEqual(keys);
  });

  it('reports a damaged document as a miss that fails no other', async () => {
    const storage = open();
    const onProblem = vi.fn();
    storage.onProblem(onProblem);
    await storage.setItem('good', 1);
    await put('tiercache:bad', { title: 'not an entry' });
    expect(await storage.getItems(['good', 'bad'])).toEqual({ good: 1 });
    expect(onProblem).toHaveBeenCalledOnce();
  });

  describe("with keyPrefix ''", () => {
    const entry = { meta: { ttl: 60_000, createdAt: 1 }, content: { name: 'Ada' } };

    it.each([[entry], [{ meta: false, content: 1 }], ['123'], [''], [null]])(
      "reads and replaces @node-ts-cache's %j",
      async (content) => {
        const storage = open({ keyPrefix: '' });
        await put('Users:get:[1]', { content });
        expect(await storage.getItem('Users:get:[1]')).toEqual(content);
        await storage.setItem('Users:get:[1]', new Set([1]));
        expect(await storage.getItem('Users:get:[1]')).toEqual(new Set([1]));
      },
    );

    it('lists its entries, and clears them only with ownsDatabase', async () => {
      const storage = open({ keyPrefix: '' });
      await put('old', { content: entry });
      await put('foreign', { title: 'not an entry' });
      await storage.setItem('new', 1);
      expect(await sorted(storage.keys())).toEqual(['new', 'old']);
      await expect(storage.clear()).rejects.toMatchObject({ name: 'CacheRefusalError' });
      await open({ keyPrefix: '', ownsDatabase: true }).clear();
      expect(await storage.getItems(['old', 'new'])).toEqual({});
    });

    it('does not trust them under encryption', async () => {
      const storage = open({ keyPrefix: '', encryption: { keys: [randomBytes(32)] } });
      const onProblem = vi.fn();
      storage.onProblem(onProblem);
      await put('old', { content: entry });
      expect(await storage.getItem('old')).toBeUndefined();
      expect(onProblem).toHaveBeenCalledOnce();
    });
  });

  it('finishes writes on close(), and leaves a given client open', async () => {
    const storage = open();
    await storage.setItem('first', 1);
    await Promise.all([storage.setItem('key', 1), storage.close(), storage.close()]);
    await expect(storage.getItem('key')).rejects.toThrow('closed');
    expect(await exists('tiercache:key')).toBe(true);
  });

  it('is the default export too', () => expect(DefaultExport).toBe(ElasticsearchStorage));

  it.each([
    ...[undefined, '', 'Cache', 'logs-*', 'a,b', '_all', '..'].map((indexName) => ({ indexName })),
    { requestTimeout: 'soon' },
    { requestTimeout: 0 },
    { client: {} },
    { clientOptions: {}, client: undefined },
  ])('rejects the options %j', (options) => {
    expect(() => open(options as never)).toThrow(`tiercache: ${Object.keys(options)[0]}`);
  });
});
