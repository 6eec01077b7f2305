import type { Session } from '../connection/session.js';

/** Keys in one Redis command, few enough that Redis is never blocked for long. */
const SCRIPT_CHUNK = 250;
/** Bytes in one Redis command, which also bounds a broadcast message. One item alone may be larger. */
const CHUNK_WEIGHT = 256 * 1024;

/** Something that is done to many items at once, giving a result for each. */
export interface ICommand<I, R> {
  /** Fail at once while the client is offline, rather than wait in its queue. */
  readonly needsConnection?: boolean;
  /** How many items one Redis command takes. */
  readonly chunkSize?: number;
  /** The key on which the item keeps its place among other commands. */
  keyOf(item: I): string;
  /** The Redis key that decides the item's slot, if that is not the value of `keyOf`. */
  nameOf?(session: Session, item: I): string;
  /** Roughly how many bytes the item adds. */
  weigh?(item: I): number;
  /** Sends one chunk, whose items are all in `slot`. */
  send(session: Session, items: I[], slot: number | undefined): Promise<R[]>;
}

/** The items that one Redis command takes. */
export interface IChunk<I> {
  slot: number | undefined;
  /** The name that decided its server, where there are several. */
  name: string | undefined;
  items: I[];
  /** Where each item stood among all. */
  positions: number[];
  weight: number;
}

/** Sorts the items at `positions` into as few chunks as slots and sizes allow. */
export function split<I>(
  session: Session,
  command: ICommand<I, unknown>,
  items: I[],
  positions: Iterable<number>,
): IChunk<I>[] {
  const { layout, isSpread, isSharded } = session;
  const { chunkSize = SCRIPT_CHUNK } = command;
  const chunks: IChunk<I>[] = [];
  const open = new Map<number | string | undefined, IChunk<I>>();
  for (const position of positions) {
    const item = items[position];
    const name = isSpread
      ? (command.nameOf?.(session, item) ?? layout.nameOf(command.keyOf(item)))
      : undefined;
    const slot = name === undefined ? undefined : layout.slotOf(name);
    // A proxy hashes in its own way, so two keys of one slot may be on different shards.
    const place = isSharded ? name : slot;
    const weight = command.weigh?.(item) ?? 0;
    const chunk = open.get(place);
    if (chunk && chunk.items.length < chunkSize && chunk.weight + weight <= CHUNK_WEIGHT) {
      chunk.items.push(item);
      chunk.positions.push(position);
      chunk.weight += weight;
    } else {
      chunks.push({ slot, name, items: [item], positions: [position], weight });
      open.set(place, chunks[chunks.length - 1]);
    }
  }
  return chunks;
}
