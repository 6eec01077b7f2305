let origin: string | undefined;
let count = 0;

/** A short id that no other call, in this process or another, returns. It is not a secret. */
export function randomId(): string {
  // React Native has no `crypto`, and 80 bits from `Math.random` keep processes apart.
  origin ??= [0, 1].map(() => Math.random().toString(36).slice(2, 10).padEnd(8, '0')).join('');
  return origin + (count++).toString(36);
}
