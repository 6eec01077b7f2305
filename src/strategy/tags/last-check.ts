import { bucketsOf, type TagHistory } from './history.js';

/** A constructor that returns its argument has a subclass put its fields on that object. */
class Onto {
  constructor(object: object) {
    return object;
  }
}

/**
 * When an entry's stamps were last found current. It is kept in private fields on the entry itself,
 * which no storage can see. In a `WeakMap` it made a hit half as slow again.
 */
export class LastCheck extends Onto {
  #history: TagHistory | undefined;
  #serial = 0;
  #versionKeys: string[] = [];
  #buckets = 0;

  /** Notes that the versions under `versionKeys` were those of `entry` at `serial`. */
  static note(entry: object, history: TagHistory, serial: number, versionKeys: string[]): void {
    const check = #serial in entry ? entry : new LastCheck(entry);
    check.#history = history;
    check.#serial = serial;
    check.#versionKeys = versionKeys;
    check.#buckets = bucketsOf(versionKeys);
  }

  /** Whether `entry` was checked, and `history` shows none of its versions since. */
  static holds(entry: object, history: TagHistory): boolean {
    if (!(#serial in entry) || entry.#history !== history) return false;
    if (entry.#serial >= history.latest || !history.touchedSince(entry.#buckets, entry.#serial))
      return true;
    if (history.changedSince(entry.#versionKeys, entry.#serial)) return false;
    entry.#serial = history.latest;
    return true;
  }
}
