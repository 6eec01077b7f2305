// The format for what JSON would lose. devalue does the work; its hooks are set so that class
// instances, own `__proto__` keys and slices of larger buffers come out right.
import { parse, stringify, type ParseOptions, type StringifyOptions } from 'devalue';
import { copyOf, fromBase64, isBuffer, toBase64 } from './bytes.js';
import { CodecFailure } from './failure.js';
import { isKeptKind, kindOf, usesToJson } from './kinds.js';

// devalue refuses the key `__proto__`, so it, and each key that it could be taken for, grows by `_`.
const escapeKey = (key: string): string => (/^__proto__+$/.test(key) ? `${key}_` : key);
const unescapeKey = (key: string | number): string | number =>
  typeof key === 'string' && /^__proto___+$/.test(key) ? key.slice(0, -1) : key;

function unstorable(what: string): CodecFailure {
  return new CodecFailure(`it holds ${what}; leave that out, or give it a toJSON() or a codec`);
}

function fieldsOf(value: object): string[] {
  const fields = Object.keys(value);
  const kind = kindOf(value);
  if (kind === 'Error') return [...new Set(['name', 'message', ...fields])];
  // A Promise, a WeakMap or a stream would come back as an empty object.
  if (kind === 'Promise' || (kind !== 'Object' && fields.length === 0)) {
    throw unstorable(`an object of type ${kind}`);
  }
  return fields;
}

const WRITE: StringifyOptions['operations'] = {
  isThenable: () => false,
  tagOf(value: object) {
    if (Array.isArray(value)) return 'Array';
    return isKeptKind(value) ? kindOf(value) : 'Object';
  },
  shapeOf: (value: object) => ({
    kind: Object.getPrototypeOf(value) === null ? 'null-proto' : 'plain',
    keys: fieldsOf(value).map(escapeKey),
  }),
  // Only the view's own bytes: the rest of its buffer may be somebody else's data.
  viewInfo(view: ArrayBufferView & { length?: number }) {
    const { byteLength, length } = view;
    const { buffer } = new Uint8Array(view.buffer, view.byteOffset, byteLength).slice();
    return { buffer, byteOffset: 0, byteLength, length, bufferByteLength: byteLength };
  },
};

const READ: ParseOptions['operations'] = {
  set(target: Record<string | number, unknown>, stored: string | number, value: unknown) {
    const key = unescapeKey(stored);
    // Assigning to an inherited name would reach its setter, and `__proto__` has one.
    if (key in target) {
      const field = { value, writable: true, enumerable: true, configurable: true };
      Object.defineProperty(target, key, field);
    } else {
      target[key] = value;
    }
  },
};

const REDUCERS = { Buffer: (value: unknown) => isBuffer(value) && [toBase64(value)] };
const REVIVERS = { Buffer: ([base64]: [string]) => copyOf(fromBase64(base64)) };

/** Encodes any value that can be stored, keeping shared references and cycles. */
export function encodeRich(value: unknown): string {
  // One `toJSON()` per object, or a cycle through it would never close.
  const replaced = new Map<object, unknown>();
  const storable = (member: unknown): unknown => {
    const type = typeof member;
    if (type === 'function' || type === 'symbol') throw unstorable(`a ${type}`);
    if (typeof member !== 'object' || member === null || !usesToJson(member)) return member;
    if (!replaced.has(member)) {
      const json = member.toJSON();
      replaced.set(member, json === member ? member : storable(json));
    }
    return replaced.get(member);
  };
  return stringify(storable(value), REDUCERS, {
    operations: {
      ...WRITE,
      get: (owner, key) => storable(owner[unescapeKey(key)]),
      valuesOf: (set: Set<unknown>) => Array.from(set, storable),
      entriesOf: (map: Map<unknown, unknown>) =>
        Array.from(map, ([key, member]) => [storable(key), storable(member)]),
    },
  });
}

/** Reads what `encodeRich` wrote. */
export function decodeRich(text: string): unknown {
  return parse(text, REVIVERS, { operations: READ });
}
