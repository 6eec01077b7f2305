import { warnOnce } from '../../../src/storage/warn-once.js';
import { isFakeTimer } from '../../../src/support/end-of-tick.js';
import type { Send } from './driver.js';
import type { ICommon, INodeClient } from './node-redis-types.js';

// Version 4 reads the first option and later ones the second; 36 is the RESP type of a bulk string.
const AS_BYTES = { returnBuffers: true, typeMapping: { 36: Buffer } };
/** Version 6 times each command's wait for a connection, at a tenth of the cost of a read. */
const AS_BYTES_UNTIMED = { ...AS_BYTES, timeout: undefined };
const AS_TEXT = { returnBuffers: false, typeMapping: {} };

const NEEDS_SET_IMMEDIATE =
  'node-redis sends nothing while setImmediate is faked. Leave that one real (in Jest, with ' +
  "doNotFake: ['setImmediate']), or use `ioredis-mock` with RedisIOStorage";

/** Sends with `raw`, and overrides the form of replies that `client` was set up with. */
export function sendWith(client: ICommon, raw: INodeClient['sendCommand']): Send {
  return (command, args, asBytes) => {
    if (isFakeTimer(setImmediate)) warnOnce(NEEDS_SET_IMMEDIATE);
    return raw(
      [command, ...args],
      !asBytes ? AS_TEXT : client.isReady ? AS_BYTES_UNTIMED : AS_BYTES,
    );
  };
}

/** Sends to the one server of `client`. */
export function sendTo(client: INodeClient): Send {
  const sender = client.options?.legacyMode ? client.v4! : client;
  return sendWith(client, (args, options) => sender.sendCommand(args, options));
}
