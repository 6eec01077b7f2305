// Custom storages as a user would write them: three methods, and no expiry of their own.
import type { ICacheOptions } from 'tiercache';
import { gate } from './gates.js';

export class SyncMapStorage {
  readonly map = new Map<string, unknown>();
  readonly options = new Map<string, ICacheOptions | undefined>();

  getItem<T>(key: string) {
    return this.map.get(key) as T | undefined;
  }

  setItem(key: string, content: unknown, options?: ICacheOptions) {
    this.options.set(key, options);
    if (content === undefined) this.map.delete(key);
    else this.map.set(key, content);
  }

  clear() {
    this.map.clear();
  }
}

type Operation = 'get' | 'set' | 'delete' | 'clear';

export class AsyncMapStorage {
  readonly inner = new SyncMapStorage();
  readonly map = this.inner.map;
  readonly calls: Operation[] = [];
  mode: 'up' | 'failing' | 'frozen' = 'up';
  private readonly holds = new Map<Operation, () => Promise<void>>();

  /** Holds the next `operation`: a read after it has read, a write before it lands. */
  hold(operation: Operation) {
    const [reached, released] = [gate(), gate()];
    this.holds.set(operation, () => (reached.open(), released.passed));
    return { reached: reached.passed, release: released.open };
  }

  count(operation: Operation) {
    return this.calls.filter((call) => call === operation).length;
  }

  async getItem<T>(key: string) {
    const value = this.inner.getItem<T>(key);
    await this.enter('get');
    return value;
  }

  async setItem(key: string, content: unknown, options?: ICacheOptions) {
    await this.enter(content === undefined ? 'delete' : 'set');
    this.inner.setItem(key, content, options);
  }

  async clear() {
    await this.enter('clear');
    this.inner.clear();
  }

  private async enter(operation: Operation) {
    this.calls.push(operation);
    if (this.mode === 'failing') throw new Error('connection refused');
    if (this.mode === 'frozen') await new Promise(() => undefined);
    const hold = this.holds.get(operation);
    this.holds.delete(operation);
    await hold?.();
  }
}

/** An asynchronous storage that can also list its keys. */
export class ListingMapStorage extends AsyncMapStorage {
  async *keys(prefix = '') {
    yield* [...this.map.keys()].filter((key) => key.startsWith(prefix));
  }
}
