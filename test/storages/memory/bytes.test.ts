import { describe, expect, it, vi } from 'vitest';
import { MemoryStorage } from 'tiercache';

function bytesOf(value: unknown): number {
  const storage = new MemoryStorage({ maxBytes: 1e9 });
  storage.setItem('k', value);
  return storage.stats().bytes;
}

describe('the built-in estimate', () => {
  const text = 'x'.repeat(10_000);
  const cycle: Record<string, unknown> = { text };
  cycle.self = cycle;
  const shared = { text };

  it.each([
    ['text', text],
    ['wide text', '語'.repeat(5000)],
    ['a Buffer', Buffer.alloc(10_000)],
    ['a typed array', new Float64Array(1250)],
    ['an ArrayBuffer', new ArrayBuffer(10_000)],
    ['a Blob', new Blob([text])],
    ['a Map', new Map([[text.slice(5000), { text: text.slice(5000) }]])],
    ['a Set', new Set([[text]])],
    ['a cycle', cycle],
    ['a shared object', [shared, shared]],
    ['a BigInt', 1n << 80_000n],
  ])('sees the 10 kB in %s', (_name, value) => {
    expect(bytesOf(value)).toBeGreaterThanOrEqual(10_000);
    expect(bytesOf(value)).toBeLessThan(10_300);
  });

  it('copes with any depth, and runs no getter', () => {
    let deep = {};
    for (let depth = 0; depth < 50_000; depth++) deep = { deep };
    expect(bytesOf(deep)).toBeGreaterThan(50_000 * 24);
    const get = vi.fn();
    bytesOf(Object.defineProperty({}, 'lazy', { get, enumerable: true }));
    expect(get).not.toHaveBeenCalled();
  });

  it('gives stats a figure without maxBytes', () => {
    const storage = new MemoryStorage();
    expect(storage.stats().bytes).toBe(0);
    for (let index = 0; index < 4096; index++) storage.setItem(`${index}`, index % 2 ? text : '');
    expect(storage.stats().bytes / (2048 * 10_000)).toBeCloseTo(1, 1);
  });
});

describe('sizeOf', () => {
  it("gets what the user cached, not a strategy's entry", () => {
    const sizeOf = vi.fn(() => 1);
    const storage = new MemoryStorage({ sizeOf });
    const lookalike = { content: 'c', meta: { author: 'me' } };
    storage.setItem('a', { content: 'a', meta: false });
    storage.setItem('b', { content: 'b', meta: { createdAt: 1, ttl: 1 } });
    storage.setItem('c', lookalike);
    expect(sizeOf.mock.calls).toEqual([
      ['a', 'a'],
      ['b', 'b'],
      [lookalike, 'c'],
    ]);
    expect(storage.stats().bytes).toBe(3);
  });

  it("is not asked about a strategy's tag versions", () => {
    const sizeOf = vi.fn(() => 1);
    const storage = new MemoryStorage({ maxBytes: 10, sizeOf });
    storage.setItem('~ns:shop:~tag:users', { content: 'version', meta: false });
    expect(sizeOf).not.toHaveBeenCalled();
    expect(storage.stats()).toMatchObject({ entries: 1, bytes: 1 });
  });

  it.each([NaN, -1, Infinity, undefined, '1'])('may not return %s', (size) => {
    const storage = new MemoryStorage({ maxBytes: 10, sizeOf: () => size as number });
    expect(() => storage.setItem('k', 1)).toThrow(/sizeOf must return a finite number/);
    expect(storage.stats()).toMatchObject({ entries: 0, bytes: 0 });
  });

  it('is refused without the value if it throws', () => {
    const storage = new MemoryStorage({ sizeOf: (text) => JSON.parse(text) });
    expect(() => storage.setItem('k', 'secret')).toThrow(/sizeOf threw SyntaxError$/);
  });
});

it('reports a value over maxBytes, drops its old one and writes the rest', () => {
  const storage = new MemoryStorage({ maxBytes: 10, sizeOf: (text: string) => text.length });
  storage.setItem('big', 'old');
  storage.setItem('bystander', 'abc');
  const batch = [
    { key: 'big', content: 'x'.repeat(11) },
    { key: 'small', content: 'abc' },
  ];
  const problems: string[] = [];
  storage.onProblem(({ message }) => problems.push(message));
  storage.setItems(batch);
  expect(problems).toEqual(['a value over maxBytes (10) was not kept']);
  expect([...storage.keys()]).toEqual(['bystander', 'small']);
});
