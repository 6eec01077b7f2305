const MAX_BLANKS = 2048;
/** A longer key is not worth keeping in memory for the chance of its return. */
const LONGEST_KEPT_KEY = 256;

/**
 * A map for values that come and go all the time. A `Map` that keeps growing and shrinking leaves
 * old tables behind, which hold on to their values until a full garbage collection. So a key that
 * is removed is only blanked, and the blanks are dropped together.
 */
export class BusyMap<V extends object> {
  /** How many keys have a value. */
  size = 0;
  private map = new Map<string, V | undefined>();

  /** The value under `key`. */
  get(key: string): V | undefined {
    return this.size === 0 ? undefined : this.map.get(key);
  }

  /** Puts `value` under `key`, and returns the value that it replaces. */
  set(key: string, value: V): V | undefined {
    const old = this.get(key);
    if (old === undefined) this.size++;
    this.map.set(key, value);
    return old;
  }

  /** Removes `key`, which must have a value. */
  delete(key: string): void {
    if (key.length > LONGEST_KEPT_KEY) this.map.delete(key);
    else this.map.set(key, undefined);
    if (this.map.size - --this.size <= MAX_BLANKS + this.size) return;
    const kept = new Map<string, V | undefined>();
    if (this.size > 0) this.map.forEach((value, name) => value && kept.set(name, value));
    this.map = kept;
  }

  /** The keys that have a value. */
  keys(): string[] {
    const keys: string[] = [];
    this.map.forEach((value, key) => value && keys.push(key));
    return keys;
  }
}
