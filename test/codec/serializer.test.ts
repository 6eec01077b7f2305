import { randomBytes } from 'node:crypto';
import { inspect } from 'node:util';
import v8 from 'node:v8';
import vm from 'node:vm';
import fc from 'fast-check';
import snappy from 'snappy';
import type { ICodec, ISerializationOptions } from 'tiercache';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { Serializer } from '../../src/codec/serializer.js';
import { Problems } from '../../src/storage/problems.js';

const KEY = randomBytes(32);
const OTHER_KEY = randomBytes(32);
const plain = new Serializer();
const legacy = new Serializer({}, { readsLegacy: true });
const encrypting = (...keys: (string | Uint8Array)[]) => new Serializer({ encryption: { keys } });

/** Through bytes, as a server would give it back. */
const roundTrip = <T>(value: T, serializer = plain) =>
  serializer.decode('k', Buffer.from(serializer.encode('k', value))) as T;

/** All that a log would show of the error that `action` throws. */
function thrownBy(action: () => unknown): string {
  try {
    action();
  } catch (error) {
    return inspect(error, { showHidden: true, depth: 5 });
  }
  throw new Error('nothing was thrown');
}

afterEach(() => vi.restoreAllMocks());

describe('plain data', () => {
  it('is written as exactly its JSON', () => {
    const check = (text: string) => {
      const value = JSON.parse(text);
      expect(plain.encode('k', value)).toBe(JSON.stringify(value));
    };
    fc.assert(fc.property(fc.json({ stringUnit: 'binary' }), check), { seed: 1 });
    const shared = { id: 1 };
    expect(plain.encode('k', [shared, shared])).toBe('[{"id":1},{"id":1}]');
  });

  it('is read with one JSON.parse', () => {
    const parse = vi.spyOn(JSON, 'parse');
    const value = plain.decode('k', Buffer.from('{"a":["~rich:-1"]}'));
    expect(parse.mock.calls).toEqual([['{"a":["~rich:-1"]}']]);
    expect(value).toEqual({ a: ['~rich:-1'] });
  });

  it.each(['123', 'null', '', '~rich:-1', '~aes:', '\ud800', '\ufeffa'])(
    'keeps the text %j',
    (text) => {
      expect(roundTrip(text)).toBe(text);
      expect(roundTrip(text, legacy)).toBe(text);
      expect(roundTrip([text, 1n])).toEqual([text, 1n]);
    },
  );
});

describe('rich values', () => {
  const modes: ISerializationOptions[] = [
    {},
    { compress: true },
    { compress: true, encryption: { keys: [KEY] } },
  ];
  it.each(modes)('come back as they went in, in mode %#', (options) => {
    const serializer = new Serializer(options);
    const values = fc.anything({
      key: fc.oneof(fc.string(), fc.constantFrom('__proto__', '__proto___', 'toJSON', 'then')),
      ...{ withBigInt: true, withDate: true, withMap: true, withSet: true, withBoxedValues: true },
      ...{ withNullPrototype: true, withSparseArray: true, withTypedArray: true, maxDepth: 3 },
    });
    const show = (value: unknown) => inspect(value, { depth: null, maxArrayLength: null });
    const check = (value: unknown) => {
      expect(show(roundTrip(value, serializer))).toBe(show(value));
      expect(show(serializer.decode('k', serializer.encodeText('k', value)))).toBe(show(value));
    };
    fc.assert(fc.property(values, check), { seed: 2, numRuns: 300 });
  });

  it('keeps -0, holes, invalid dates and flags', () => {
    const sparse = Object.assign([], { 1: 'a', 4_000_000_000: 'b' });
    expect(roundTrip({ zero: -0 }).zero).toBe(-0);
    expect(Object.entries(roundTrip(sparse))).toEqual(Object.entries(sparse));
    expect(roundTrip(new Date(NaN)).getTime()).toBeNaN();
    expect(roundTrip(/\n/giu)).toEqual(/\n/giu);
  });

  it('keeps cycles and, beside them, shared references', () => {
    const shared = { id: 1 };
    const map = new Map<unknown, unknown>([[shared, shared]]);
    map.set('self', map);
    const back = roundTrip(map);
    const [[key, value]] = back;
    expect(back.get('self')).toBe(back);
    expect(key).toBe(value);
  });

  it('keeps an own __proto__ key and alters no prototype', () => {
    for (const extra of [1, 1n]) {
      const back = roundTrip({ ...JSON.parse('{"__proto__":{"admin":true}}'), extra });
      expect(Object.getPrototypeOf(back)).toBe(Object.prototype);
      expect(Object.keys(back)).toEqual(['__proto__', 'extra']);
    }
    expect(() => plain.decode('k', '~rich:[{"__proto__":1},{"admin":2},true]')).toThrow(/damaged/);
  });

  it('tells a Buffer from a Uint8Array, and stores only the bytes of a slice', () => {
    const whole = Buffer.from(new TextEncoder().encode('SECRETSECRETmineSECRET').buffer);
    const views = [
      whole.subarray(12, 16),
      new Uint8Array(whole.buffer, 12, 4),
      new DataView(whole.buffer, 12, 4),
    ];
    const back = roundTrip(views);
    expect(back.map((view) => view.constructor)).toEqual([Buffer, Uint8Array, DataView]);
    expect(back.map((view) => Buffer.from(view.buffer).toString())).toEqual([
      'mine',
      'mine',
      'mine',
    ]);
    expect(plain.encode('k', views)).not.toContain(btoa('SECRET'));
    expect(roundTrip(Buffer.alloc(0))).toStrictEqual(Buffer.alloc(0));
  });

  it('knows values from another realm', () => {
    expect(plain.encode('k', vm.runInNewContext('({ a: [1] })'))).toBe('{"a":[1]}');
    expect(roundTrip(vm.runInNewContext('new Set([new Date(0)])'))).toEqual(new Set([new Date(0)]));
  });
});

describe('class instances', () => {
  class Point {
    constructor(public x: unknown) {}
  }
  class Money {
    constructor(public json: unknown) {}
    toJSON() {
      return this.json;
    }
  }

  it('become their toJSON() or their fields', () => {
    expect(plain.encode('k', [new Point(1), new Money('1 EUR')])).toBe('[{"x":1},"1 EUR"]');
    expect(roundTrip([new Point(1n), new Set([new Money(2n)])])).toStrictEqual([
      { x: 1n },
      new Set([2n]),
    ]);
    expect(roundTrip(new Money(new Money(1)))).toBe(1);
    expect(roundTrip(new URL('https://example.com/'))).toBe('https://example.com/');
    expect(roundTrip(new TypeError('no'))).toStrictEqual({ name: 'TypeError', message: 'no' });
  });

  it('may be part of a cycle', () => {
    const money = new Money(null);
    money.json = { owner: money };
    const back = roundTrip<unknown>(money) as { owner: unknown };
    expect(back.owner).toBe(back);
  });
});

describe('refusals', () => {
  const nest = (depth: number, core: unknown) =>
    Array.from({ length: depth }).reduce((inner) => [inner], core);
  const throwing = {
    get field() {
      throw new Error('SECRET');
    },
  };

  it.each([
    [/a function/, { SECRET: () => 1 }],
    [/a symbol/, new Map([['SECRET', Symbol('SECRET')]])],
    [/type Promise/, [Promise.resolve('SECRET')]],
    [/type WeakMap/, new WeakMap()],
    [/nested too deeply/, { deep: nest(100_000, 'SECRET') }],
    [/getters/, throwing],
  ])('say %s and quote nothing', (reason, value) => {
    const shown = thrownBy(() => plain.encode('k', value));
    expect(shown).toMatch(/CacheRefusalError/);
    expect(shown).toMatch(reason);
    expect(shown).not.toContain('SECRET');
  });

  it('spare 500 levels of nesting', () => {
    for (const core of [1, 1n]) expect(roundTrip(nest(500, core))).toEqual(nest(500, core));
  });

  it('apply maxValueBytes to bytes, on writing, reading and before decompressing', () => {
    const small = new Serializer({ maxValueBytes: 100 });
    expect(small.encode('k', 'a'.repeat(98))).toHaveLength(100);
    expect(() => small.encode('k', 'é'.repeat(50))).toThrow(/maxValueBytes \(100 bytes\)/);
    const huge = Array.from({ length: 60 }).reduce((half) => [half, half], 1);
    expect(() => small.encode('k', huge)).toThrow(/maxValueBytes/);
    for (const compress of [false, true]) {
      const data = new Serializer({ compress }).encode('k', 'a'.repeat(500));
      expect(() => small.decode('k', data)).toThrow(/maxValueBytes/);
    }
  });

  it.each([
    { codec: JSON },
    { compress: 'yes' },
    { maxValueBytes: 0 },
    { encryption: { keys: [] } },
  ])('name the bad option in %j', (options) =>
    expect(() => new Serializer(options as never)).toThrow(Object.keys(options)[0]),
  );
});

describe('damaged entries', () => {
  it.each(['{"a":SECRET', '', '~rich:[["SECRET"]]', '~snappy:SECRET', '~base64:SECRET', '~SECRET'])(
    '%j is a reported miss that quotes nothing',
    (data) => {
      const problems = new Problems();
      const reports: Error[] = [];
      problems.listen((error) => reports.push(error));
      expect(plain.decodeOrReport('k', Buffer.from(data), problems)).toBeUndefined();
      expect(reports).toHaveLength(1);
      expect(inspect(reports)).not.toContain('SECRET');
    },
  );
});

describe('compression', () => {
  const compressing = new Serializer({ compress: true });
  const entry = { meta: { ttl: 60_000, createdAt: 1 }, content: 'abc'.repeat(500) };

  it('shrinks what it can, and either setting reads the other', () => {
    expect(compressing.encode('k', entry).length).toBeLessThan(200);
    expect(compressing.encode('k', { a: 1 })).toBe('{"a":1}');
    expect(plain.decode('k', compressing.encode('k', entry))).toEqual(entry);
    expect(compressing.decode('k', plain.encode('k', entry))).toEqual(entry);
  });

  it('reads raw Snappy of every length, also where it starts like JSON or a marker', () => {
    for (let length = 0; length < 300; length++) {
      const text = randomBytes(length).toString('base64').slice(0, length);
      expect(legacy.decode('k', snappy.compressSync(JSON.stringify(text)))).toBe(text);
      expect(legacy.decode('k', snappy.compressSync(JSON.stringify({ text })))).toEqual({ text });
    }
  });

  it('writes raw Snappy where entries are shared with @node-ts-cache', () => {
    const sharing = new Serializer({ compress: true }, { readsLegacy: true });
    const data = sharing.encode('k', entry) as Buffer;
    expect(JSON.parse(snappy.uncompressSync(data).toString())).toEqual(entry);
    expect(roundTrip(new Date(0), sharing)).toEqual(new Date(0));
  });

  it('reads the bare text of @node-ts-cache', () => {
    for (const text of ['hello', 'a dog, which starts as Snappy might', 'é']) {
      expect(legacy.decode('k', Buffer.from(text))).toBe(text);
      expect(legacy.decode('k', snappy.compressSync(text))).toBe(text);
    }
    expect(legacy.decode('k', Buffer.alloc(0))).toBeNull();
    const cut = snappy.compressSync(JSON.stringify(entry)).subarray(0, -5);
    expect(() => legacy.decode('k', cut)).toThrow(/cannot be decoded/);
  });
});

describe('encryption', () => {
  const sealed = encrypting(KEY).encode('k', 'SECRET') as Buffer;

  it('hides the value, differently each time', () => {
    expect(sealed.includes('SECRET')).toBe(false);
    expect(encrypting(KEY).encode('k', 'SECRET')).not.toEqual(sealed);
  });

  it.each(['hex', 'base64', 'base64url'] as const)('takes a key as %s', (encoding) => {
    expect(encrypting(`${KEY.toString(encoding)}\n`).decode('k', sealed)).toBe('SECRET');
  });

  it('writes with the first key and reads with all', () => {
    const rotated = encrypting(OTHER_KEY, KEY);
    expect(rotated.decode('k', sealed)).toBe('SECRET');
    expect(encrypting(OTHER_KEY).decode('k', rotated.encode('k', 1))).toBe(1);
    expect(() => encrypting(OTHER_KEY).decode('k', sealed)).toThrow(/no encryption key opens it/);
  });

  it('rejects an entry that is changed, cut, swapped or unencrypted', () => {
    const reader = new Serializer({ encryption: { keys: [KEY] } }, { readsLegacy: true });
    for (let index = 0; index < sealed.length; index++) {
      const changed = Buffer.from(sealed);
      changed[index] ^= 1;
      expect(() => reader.decode('k', changed)).toThrow(/cannot be decoded/);
      expect(() => reader.decode('k', sealed.subarray(0, index))).toThrow(/cannot be decoded/);
    }
    expect(() => reader.decode('other', sealed)).toThrow(/changed or moved/);
    expect(() => reader.decode('\ud801', reader.encode('\ud800', 1))).toThrow(/changed or moved/);
    expect(() => reader.decode('k', '1')).toThrow(/not encrypted/);
    expect(() => legacy.decode('k', sealed)).toThrow(/no encryption keys are set/);
  });

  it('never shows a key', () => {
    const shown = thrownBy(() => encrypting(KEY, 'SECRET'));
    expect(shown).toMatch(/keys\[1\] must be 32 bytes.*6 characters/);
    expect(shown).not.toContain('SECRET');
    expect(() => encrypting(KEY.subarray(16))).toThrow(/16 bytes/);
  });
});

describe('the codec option', () => {
  const using = (codec: ICodec) => new Serializer({ codec, compress: true });

  it('gets text back as text, and bytes as bytes', () => {
    const text = using({ encode: String, decode: (data) => data });
    const bytes = using({ encode: v8.serialize, decode: v8.deserialize });
    for (const value of ['', '~rich:-1', '\ud800', 'é'.repeat(500)]) {
      expect(roundTrip(value, text)).toBe(value);
      expect(roundTrip(new Set([value]), bytes)).toEqual(new Set([value]));
      expect(bytes.decode('k', bytes.encodeText('k', value))).toBe(value);
    }
  });

  it('leaves older entries readable, while its own need it', () => {
    const json = using({ encode: JSON.stringify, decode: JSON.parse });
    expect(json.decode('k', plain.encode('k', 1n))).toBe(1n);
    expect(() => plain.decode('k', json.encode('k', 1))).toThrow(/written with a codec option/);
  });

  it.each([
    [/encode threw/, () => JSON.parse('SECRET')],
    [/returned a promise/, () => Promise.reject(new Error('SECRET'))],
    [/neither a string/, () => undefined],
  ])('that misbehaves is refused with %s', (reason, encode) => {
    const shown = thrownBy(() => using({ encode, decode: String }).encode('k', 1));
    expect(shown).toMatch(reason);
    expect(shown).not.toContain('SECRET');
  });
});
