/** The sender of bare writes, which every follower hears. */
export const ANONYMOUS = '';

/** An invalidation as it travels on the channel. */
export type Message = { from: string; keys: string[] } | { from: string; prefix: string };

/** Announces that `keys` were set or deleted. */
export function keysMessage(from: string, keys: string[]): string {
  return JSON.stringify({ from, keys });
}

/** Announces that every key under `prefix` was deleted. */
export function prefixMessage(from: string, prefix: string): string {
  return JSON.stringify({ from, prefix });
}

/** The message in `text`, or `undefined` for anything else that was published on the channel. */
export function parseMessage(text: string): Message | undefined {
  try {
    const { from, keys, prefix } = JSON.parse(text) as Record<string, unknown>;
    if (typeof from !== 'string') return undefined;
    if (typeof prefix === 'string') return { from, prefix };
    const areKeys = Array.isArray(keys) && keys.every((key) => typeof key === 'string');
    return areKeys ? { from, keys } : undefined;
  } catch {
    return undefined;
  }
}
