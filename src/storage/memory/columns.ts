type Column = Uint16Array | Int32Array | Uint32Array | Float64Array;

/** A copy of `column` with room for `length` numbers, cut short or padded with zeros. */
export function resized<C extends Column>(column: C, length: number): C {
  const copy = new (column.constructor as new (length: number) => C)(length);
  copy.set(column.subarray(0, length));
  return copy;
}

/** The same for references. `push` would reserve up to half as much again. */
export function resizedArray<T>(column: T[], length: number): T[] {
  return length <= column.length
    ? column.slice(0, length)
    : column.concat(new Array<T>(length - column.length));
}
