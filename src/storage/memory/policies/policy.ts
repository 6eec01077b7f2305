/** Stands for no entry at all. */
export const NO_SLOT = -1;

/** What a policy may know of the entries. Columns are replaced when they resize. */
export interface IEntries {
  readonly size: number;
  readonly keys: readonly string[];
  readonly expiries: Float64Array;
}

/** The few entries that must not make room. */
export interface ISpared {
  has(slot: number): boolean;
}

/** Chooses the entry that makes room. It knows entries by their slots. */
export interface IPolicy {
  /** A new key was stored. */
  onAdd(slot: number): void;
  /** An entry was read. This is on the path of every hit. */
  onUse(slot: number): void;
  /** An entry got a new value or expiry. */
  onUpdate(slot: number): void;
  /** An entry is about to go, for any reason. */
  onRemove(slot: number): void;
  /** An entry moved to a vacant slot. */
  onMove(from: number, to: number): void;
  /** Slots are below `capacity` from now on. */
  onResize(capacity: number): void;
  /** The entry to evict; negative if all are spared. */
  victim(spared: ISpared): number;
}
