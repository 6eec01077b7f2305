import { getEventListeners } from 'node:events';
import { requirePeer } from '../../src/platform/node.js';
import { invalidOption } from '../../src/support/errors.js';
import { ignore } from '../../src/support/maybe-async.js';
import type { IClientSource } from './connector.js';
import { sanitize } from './errors.js';
import { Link } from './link.js';
import { destroyClient, NODE_REDIS } from './node-redis-binding.js';
import type { INodeClient } from './node-redis-types.js';

/** Short, because the client's wait between attempts keeps the process alive after `close()`. */
const LONGEST_RETRY_MS = 500;

/** node-redis options, with the address also allowed at the top. */
export interface IOwnClientOptions {
  host?: unknown;
  port?: unknown;
  socket?: object;
}

function addressOf({ host, port }: IOwnClientOptions): object {
  if (host !== undefined && (typeof host !== 'string' || host.includes('://'))) {
    throw new TypeError('tiercache: host must be a host name or an address; a URL goes in `url`');
  }
  // A port often comes from the environment, as text.
  const number = Number(port);
  if (port !== undefined && !(Number.isInteger(number) && number > 0 && number < 2 ** 16)) {
    throw invalidOption('port', 'a number from 1 to 65535', port);
  }
  return { ...(host !== undefined && { host }), ...(port !== undefined && { port: number }) };
}

/** Node leaves a listener on the signal for every socket, even one that has closed. */
function forgetSockets(signal: AbortSignal): void {
  for (const listener of getEventListeners(signal, 'abort')) {
    signal.removeEventListener('abort', listener as () => void);
  }
}

/** Makes a node-redis client that connects at its first use and then retries for ever. */
export function ownClient({ host, port, ...options }: IOwnClientOptions): IClientSource {
  const { createClient } = requirePeer<{ createClient(options: object): INodeClient }>(
    'redis',
    'RedisStorage',
  );
  // Before version 6, only a signal can stop a socket that is still connecting.
  const closed = new AbortController();
  const socket = {
    reconnectStrategy: (retries: number) =>
      !closed.signal.aborted && Math.min(50 * (retries + 1), LONGEST_RETRY_MS),
    signal: closed.signal,
    ...addressOf({ host, port }),
    ...options.socket,
  };
  let client: INodeClient;
  try {
    client = createClient({ ...options, socket });
  } catch (error) {
    // eslint-disable-next-line preserve-caught-error -- the cause holds the URL and its password
    throw new TypeError(`tiercache: bad RedisStorage options: ${sanitize(error).message}`);
  }
  client.on('reconnecting', () => forgetSockets(closed.signal));
  const link = Link.to(client, NODE_REDIS.bind);
  return {
    initial: link,
    link() {
      if (closed.signal.aborted) throw new Error('this RedisStorage has been closed');
      if (!client.isOpen) {
        forgetSockets(closed.signal);
        // Failures arrive as `error` events too.
        client.connect().catch(ignore);
      }
      return link;
    },
    destroy() {
      destroyClient(client);
      closed.abort();
    },
  };
}
