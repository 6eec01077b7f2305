/** The nearest that JSON comes to `value`, where `JSON.stringify` would throw or drop data. */
export function toJson(value: unknown, ancestors: readonly unknown[] = []): unknown {
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number' && !Number.isFinite(value)) return String(value);
  if (typeof value !== 'object' || value === null) return value ?? null;
  if (ancestors.includes(value)) return '[Circular]';
  if (value instanceof Date) return value.toJSON();
  if (value instanceof RegExp) return String(value);
  if (value instanceof ArrayBuffer) return Buffer.from(value).toString('base64');
  if (value instanceof Uint8Array || value instanceof DataView) {
    return Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64');
  }
  const path = [...ancestors, value];
  if (Symbol.iterator in value) {
    return Array.from(value as Iterable<unknown>, (item) => toJson(item, path));
  }
  return Object.fromEntries(Object.entries(value).map(([name, it]) => [name, toJson(it, path)]));
}
