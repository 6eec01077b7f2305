/**
 * `code` with the classes that name themselves called as in the source. esbuild turns them into
 * `_Name`, which shows in errors, and its `keepNames` would slow every closure.
 */
export function withClassNames(code) {
  const names = new Set([...code.matchAll(/ = class _(\w+)/g)].map(([, name]) => name));
  // The space keeps the columns of a source map.
  return code.replace(/\b_(\w+)/g, (word, name) => (names.has(name) ? ` ${name}` : word));
}
