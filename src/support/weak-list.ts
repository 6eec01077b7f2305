/** Objects that are listed without being kept alive, so that none needs closing to be let go. */
export class WeakList<T extends object> {
  private refs: WeakRef<T>[] = [];
  private pruneAt = 8;

  /** How many there may be. Unlike `all`, it is quick. */
  get size(): number {
    return this.refs.length;
  }

  /** Adds one. */
  add(item: T): void {
    if (this.refs.push(new WeakRef(item)) < this.pruneAt) return;
    this.remove(undefined);
    this.pruneAt = this.refs.length * 2 + 8;
  }

  /** Removes `item`, and those that are gone. */
  remove(item: T | undefined): void {
    this.refs = this.refs.filter((ref) => (ref.deref() ?? item) !== item);
  }

  /** Those that are still alive. */
  all(): T[] {
    const items: T[] = [];
    for (const ref of this.refs) {
      const item = ref.deref();
      if (item) items.push(item);
    }
    return items;
  }
}
