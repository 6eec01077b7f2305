// What travels on the channels. A reader ignores the fields that it does not know.
import type { Link } from '../connection/link.js';
import { slotOnEachPrimary } from '../connection/primaries.js';
import type { Session } from '../connection/session.js';
import { isForbidden } from '../errors.js';

/** The sender of writes that are made on the storage itself, which every follower hears. */
export const ANONYMOUS = '';

/** An invalidation, and the storage that made it. A prefix may begin or end a sweep, named by its id. */
export type News = { from: string } & (
  { keys: string[] } | { prefix: string; begins?: string; ends?: string }
);

/**
 * The channels beside that of the invalidations. `peers` is where processes ask each other to
 * confirm. The other two are only subscribed to, so that their subscribers can be counted: `strict`
 * by those with `waitForPeers`, and `current` by all but release 0.2.
 */
export function sideChannel(channel: string, kind: 'peers' | 'strict' | 'current'): string {
  return `${channel}:${kind}`;
}

/** Defines `announce()`, which publishes `message` on `channel` and gives the error, or else ''. */
export const ANNOUNCE = `local function announce()
  local sent = message ~= '' and redis.pcall('publish', channel, message)
  return type(sent) == 'table' and sent.err or ''
end
`;

/** Publishes an invalidation. A server that forbids it fails nothing. */
export async function publish(session: Session, message: string, slot?: number): Promise<void> {
  try {
    await session.send('publish', [session.layout.channel, message], slot);
  } catch (error) {
    if (!isForbidden(error)) throw error;
    session.lack('pub/sub', error);
  }
}

/** How many listen to `channel` on all primaries. Unlike PUBSUB, PUBLISH is a documented permission. */
export async function countSubscribers(session: Session, channel: string): Promise<number> {
  const counts = slotOnEachPrimary(session.link).map((slot) =>
    session.send('publish', [channel, '{}'], slot),
  );
  return (await Promise.all(counts)).reduce<number>((sum, count) => sum + Number(count), 0);
}

/** The message with these `fields`, and with the sender's logical database: `null` if it cannot tell. */
export function toMessage({ link }: Session, fields: object): string {
  return JSON.stringify({ ...fields, db: link.driver.database() ?? null });
}

/** Announces that `keys` were set or deleted. */
export function keysMessage(session: Session, from: string, keys: string[]): string {
  return toMessage(session, { from, keys });
}

/** Whether `text` is a `keysMessage` from `sender`. */
export function isKeysMessageFrom(sender: string, text: string): boolean {
  return text.startsWith(`{"from":"${sender}","keys"`);
}

/** Whether a message is known to be about another database. Pub/sub does not keep them apart by itself. */
export function isOfOtherDatabase(link: Link, { db }: Record<string, unknown>): boolean {
  return typeof db === 'number' && db !== (link.driver.database() ?? db);
}

/** The fields of the JSON in `text`. Anybody may publish on a channel, so there may be none. */
export function fieldsOf(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text)) as Record<string, unknown>;
  } catch {
    return {};
  }
}

/** The invalidation in `text`, or `undefined` for anything that does not concern the client of `link`. */
export function parseNews(link: Link, text: string): News | undefined {
  const fields = fieldsOf(text);
  const { from, keys, prefix } = fields;
  if (typeof from !== 'string' || isOfOtherDatabase(link, fields)) return undefined;
  const isValid =
    'keys' in fields
      ? Array.isArray(keys) && keys.every((key) => typeof key === 'string')
      : typeof prefix === 'string';
  return isValid ? (fields as News) : undefined;
}
