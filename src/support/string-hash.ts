/** Multiply and shift, two characters a step. It has no seed, so what rests on it is repeatable. */
export function hashOf(key: string): number {
  let index = key.length & 1;
  let hash = mix(index ? key.charCodeAt(0) : -1);
  for (; index < key.length; index += 2) {
    hash = mix(hash ^ key.charCodeAt(index) ^ (key.charCodeAt(index + 1) << 16));
  }
  return mix(hash);
}

function mix(bits: number): number {
  const product = Math.imul(bits, 0x85ebca6b);
  return product ^ (product >>> 15);
}
