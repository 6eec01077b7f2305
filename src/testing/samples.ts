import type { Entries } from './subject.js';

const named = (values: Record<string, unknown>): Entries => Object.entries(values);

/** Values that a careless storage takes for a miss, or for another type. */
export function falsyValues(): Entries {
  const lookalikes = { digits: '123', nullText: 'null', jsonText: '{"a":1}', quoted: '"a"' };
  return named({ null: null, false: false, zero: 0, empty: '', ...lookalikes });
}

/** JSON data, a strategy's entries among it. */
export function plainValues(): Entries {
  const meta = { createdAt: Date.now(), ttl: 60_000, stale: 1000 };
  return named({
    nested: { id: 1, list: [1.5, 'two', null, { deep: true }], none: {}, empty: [] },
    text: 'line\r\nbreak \0 é 日本語 😀 \ud800',
    long: 'abcdefghij'.repeat(5000),
    markers: ['~rich:[1]', { '~value': 1, $type: 'Date', type: 'Buffer', data: [1] }],
    markerText: '~rich:[1]',
    entry: { content: { id: 1 }, meta, tags: ['tag'], addedLater: true },
    foreverEntry: { content: null, meta: false },
  });
}

/** Values that JSON would lose. */
export function richValues(): Entries {
  const cycle: Record<string, unknown> = { name: 'cycle' };
  cycle.self = cycle;
  return named({
    date: new Date(1_700_000_000_123),
    map: new Map<unknown, unknown>([[1, { at: new Date(0) }]]),
    set: new Set([1, '1']),
    bigint: 2n ** 70n,
    buffer: Buffer.from([0, 127, 128, 255]),
    typedArrays: [new Uint8Array([1, 255]), new Float64Array([0.5])],
    regExp: /a+b/gi,
    nestedUndefined: { a: undefined, b: [undefined] },
    numbers: [NaN, Infinity, -Infinity],
    cycle,
  });
}

/** Keys that backends reject or confuse with each other, each with a value of its own. */
export function oddKeys(): Entries {
  const long = 'k'.repeat(10_240);
  return [
    ...['', ' ', 'a b', 'a_b', 'a%20b', 'a', 'a ', 'A', 'a\nb', 'a\r\nb', 'a\0b', '0'],
    ...['__proto__', 'constructor', 'toString', 'hasOwnProperty', 'length', 'then'],
    ...['*', '?', '[a]', '{a}', 'a$$b', 'a$b', '$&', 'a/../b', 'a\\b', '"', 'a:b'],
    ...['😀', '\u00e9', 'e\u0301', '\ud800', '\ud801', '\ufffd', `${long}1`, `${long}2`],
  ].map((key, index) => [key, `value ${index}`]);
}
