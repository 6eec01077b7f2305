import type { ICommand } from './command.js';
import type { Queue } from './queue.js';
import { decodeEach } from './values.js';

const itself = (key: string): string => key;

/** MGET answers `null` for a key of another type too. */
const readBytes: ICommand<string, Buffer | null> = {
  needsConnection: true,
  chunkSize: 1000,
  keyOf: itself,
  send: (session, keys, slot) =>
    session.send(
      'mget',
      keys.map((key) => session.layout.nameOf(key)),
      slot,
      true,
    ),
};

/** The value under each key. */
export function readValues(queue: Queue, keys: string[]): Promise<unknown[]> {
  return queue.add(readBytes, keys, (all, start) => decodeEach(queue.session, keys, all, start));
}

/** Each key's PTTL: -1 if it never expires, -2 if it is missing. */
export const readLife: ICommand<string, number> = {
  needsConnection: true,
  keyOf: itself,
  send: (session, keys, slot) =>
    Promise.all(
      keys.map((key) => session.send<number>('pttl', [session.layout.nameOf(key)], slot)),
    ),
};

const nothing: ICommand<string, never> = {
  needsConnection: true,
  keyOf: itself,
  nameOf: (session) => session.layout.watchName,
  send: (session, _, slot) => session.send('pttl', [session.layout.watchName], slot).then(() => []),
};

/** Makes a round trip behind the calls that came before. */
export function roundTrip(queue: Queue): Promise<unknown> {
  return queue.add(nothing, ['']);
}
