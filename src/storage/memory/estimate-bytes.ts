// Sizes are those of a 64-bit V8 heap, roughly.
const REFERENCE = 8;
const STRING_HEADER = 16;
const OBJECT_HEADER = 24;
const COLLECTION_ENTRY = 32;
const BINARY_HEADER = 96;

const WIDE_CHARACTER = /[\u0100-\uffff]/;

/**
 * Estimates the memory that `root` and everything it refers to take. An object that is reached
 * twice counts once. It uses no recursion, so depth is no limit.
 */
export function estimateBytes(root: unknown): number {
  if (!isObject(root)) return primitiveBytes(root);
  // Iterating a set also visits what is added meanwhile.
  const objects = new Set<object>([root]);
  let bytes = 0;
  const visit = (value: unknown): void => {
    bytes += REFERENCE;
    if (isObject(value)) objects.add(value);
    else bytes += primitiveBytes(value);
  };
  for (const object of objects) {
    // In two steps, because `visit` adds to `bytes` as well.
    const own = ownBytes(object, visit);
    bytes += own;
  }
  return bytes;
}

/** The bytes of `object` itself. What it refers to goes to `visit`. */
function ownBytes(object: object, visit: (value: unknown) => void): number {
  if (ArrayBuffer.isView(object)) return BINARY_HEADER + object.byteLength;
  if (Array.isArray(object)) {
    object.forEach(visit);
    return OBJECT_HEADER;
  }
  // The tag, unlike `instanceof`, also tells built-ins from another realm, such as Jest's.
  switch ((object as { [Symbol.toStringTag]?: string })[Symbol.toStringTag]) {
    case 'ArrayBuffer':
    case 'SharedArrayBuffer':
      return BINARY_HEADER + (object as ArrayBuffer).byteLength;
    case 'Blob':
    case 'File':
      return BINARY_HEADER + (object as Blob).size;
    case 'Map':
      for (const key of (object as Map<unknown, unknown>).keys()) visit(key);
    // falls through
    case 'Set':
      (object as Set<unknown>).forEach(visit);
      return OBJECT_HEADER + (object as Set<unknown>).size * COLLECTION_ENTRY;
  }
  let bytes = OBJECT_HEADER;
  for (const name of Object.getOwnPropertyNames(object)) {
    bytes += name.length;
    // Through the descriptor, because a getter may throw, or make new objects without end.
    visit(Object.getOwnPropertyDescriptor(object, name)?.value);
  }
  return bytes;
}

function primitiveBytes(value: unknown): number {
  switch (typeof value) {
    case 'string':
      return STRING_HEADER + value.length * (WIDE_CHARACTER.test(value) ? 2 : 1);
    case 'bigint':
      return STRING_HEADER + Math.ceil(value.toString(16).length / 2);
    case 'number':
      return (value | 0) === value ? 0 : 16;
    default:
      return 0;
  }
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}
