import type { Session } from './session.js';

/** Keys in one command, few enough that Redis is never blocked for long. */
const SCRIPT_CHUNK = 250;
/** Bytes in one command, which also bounds a broadcast message. One item alone may be larger. */
const CHUNK_WEIGHT = 256 * 1024;

/** Something that is done to many items with one command, giving a result for each. */
export interface IOperation<I, R> {
  /** Fail at once while the client is offline, rather than wait in its queue. */
  readonly needsConnection?: boolean;
  /** How many items one command takes. */
  readonly chunkSize?: number;
  /** The key on which the item keeps its place among other operations. */
  keyOf(item: I): string;
  /** The Redis key that decides the item's slot, if that is not the value of `keyOf`. */
  nameOf?(session: Session, item: I): string;
  /** Roughly how many bytes the item adds to its command. */
  weigh?(item: I): number;
  /** Sends one chunk, whose items are all in `slot`. */
  send(session: Session, items: I[], slot: number | undefined): Promise<R[]>;
}

interface IChunk<I> {
  slot: number | undefined;
  items: I[];
  positions: number[];
  weight: number;
}

/** Sends `items` in as few commands as slots and sizes allow, all in one round trip. */
export function perform<I, R>(
  session: Session,
  operation: IOperation<I, R>,
  items: I[],
): Promise<R[]> {
  const { chunkSize = SCRIPT_CHUNK, weigh } = operation;
  if (!session.link.binding.isCluster && items.length <= (weigh ? 1 : chunkSize)) {
    return operation.send(session, items, undefined);
  }
  const results = new Array<R>(items.length);
  const replies = split(session, operation, items).map(async (chunk) => {
    const reply = await sendChunk(session, operation, chunk);
    chunk.positions.forEach((position, index) => (results[position] = reply[index]));
  });
  return Promise.all(replies).then(() => results);
}

/** On a Cluster, a request that needs a connection does not wait for a primary that has none. */
function sendChunk<I, R>(
  session: Session,
  operation: IOperation<I, R>,
  { items, slot }: IChunk<I>,
): Promise<R[]> {
  const { binding, primaries } = session.link;
  const address = operation.needsConnection && slot !== undefined && binding.primaryOf?.(slot);
  if (!address) return operation.send(session, items, slot);
  const unlessDown =
    <T>(send: () => Promise<T>) =>
    (): Promise<T> => {
      if (binding.isSlotDown?.(slot)) throw new Error('a primary of the cluster is unreachable');
      return send();
    };
  primaries.check(
    address,
    unlessDown(() => session.send('pttl', [nameOf(session, operation, items[0])], slot)),
  );
  return primaries.run(
    address,
    unlessDown(() => operation.send(session, items, slot)),
  );
}

function nameOf<I>(session: Session, operation: IOperation<I, unknown>, item: I): string {
  return operation.nameOf?.(session, item) ?? session.layout.nameOf(operation.keyOf(item));
}

function split<I>(session: Session, operation: IOperation<I, unknown>, items: I[]): IChunk<I>[] {
  const { layout, link } = session;
  const { chunkSize = SCRIPT_CHUNK } = operation;
  const chunks: IChunk<I>[] = [];
  const open = new Map<number | undefined, IChunk<I>>();
  items.forEach((item, position) => {
    const slot = link.binding.isCluster
      ? layout.slotOf(nameOf(session, operation, item))
      : undefined;
    const weight = operation.weigh?.(item) ?? 0;
    let chunk = open.get(slot);
    if (!chunk || chunk.items.length === chunkSize || chunk.weight + weight > CHUNK_WEIGHT) {
      chunk = { slot, items: [], positions: [], weight: 0 };
      open.set(slot, chunk);
      chunks.push(chunk);
    }
    chunk.items.push(item);
    chunk.positions.push(position);
    chunk.weight += weight;
  });
  return chunks;
}
