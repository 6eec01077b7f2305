// What a running sweep has not reached yet is stale, and whatever is built from it could be stored
// where the sweep has already been. So the roster `!sweeps` lists each one with its prefixes.
import { versionedKeyOf } from '../../../src/storage/shapes.js';
import { trim } from '../../../src/support/collections.js';
import { ignore } from '../../../src/support/maybe-async.js';
import { atMost } from '../../../src/support/timers.js';
import { fieldsOf, type News } from '../commands/messages.js';
import { atRoster, ROSTER } from '../commands/roster.js';
import { Script } from '../connection/script.js';
import type { Session } from '../connection/session.js';

/** How long a process that died in a sweep keeps others from caching under its prefixes. */
export const SWEEP_LIFE_MS = 3000;
const MAX_PREFIXES = 64_000;
/** How long a read waits for another server to say whether a sweep is over. */
const OTHER_SERVER_WAIT_MS = 100;

// A record that has lapsed is not brought back, so that the end finds out.
const NOTE = new Script(
  { keys: ['roster'], args: ['id', 'step', 'prefixes[]'] },
  `${ROSTER}local records = load(roster)
if step ~= 'begin' and not records[id] then return 0 end
records[id] = step ~= 'end' and {${SWEEP_LIFE_MS}, unpack(prefixes)} or nil
return save(roster, records) and 1 or 0`,
);

/** Tells whether the sweep's record is in place, or was until now. A full server refuses one. */
export async function noteSweep(
  session: Session,
  step: 'begin' | 'renew' | 'end',
  id: string,
  prefixes: string[],
): Promise<boolean> {
  const roster = session.layout.sweepsName;
  const answer = await atRoster(session, roster, (there, slot) =>
    there.run(NOTE, { roster, id, step, prefixes }, { slot, plain: async () => 0 }),
  );
  return Number(answer) === 1;
}

/** The sweeps that a subscription has heard begin. */
export class RunningSweeps {
  /** Each prefix of each sweep, with when it was last known to be running. */
  private readonly swept = new Map<string, { id: string; prefix: string; seenAt: number }>();
  private refreshing: Promise<void> | undefined;

  /** `onFound` hears of the prefixes of a sweep whose beginning was missed. */
  constructor(private readonly onFound: (prefix: string) => void) {}

  /** Whether none is known. */
  get isEmpty(): boolean {
    return this.swept.size === 0;
  }

  /** Notes the sweep that a prefix message begins or ends. An end is no news, as nothing was copied since the beginning. */
  isNews({ prefix, begins, ends }: Extract<News, { prefix: string }>): boolean {
    if (typeof begins === 'string') return this.add(begins, prefix);
    return typeof ends !== 'string' || !this.swept.delete(`${ends} ${prefix}`);
  }

  /** Whether one of them may still remove `storedKey`. A key's own version goes with the key. */
  covers(storedKey: string): boolean {
    const key = versionedKeyOf(storedKey) ?? storedKey;
    for (const { prefix } of this.swept.values()) if (key.startsWith(prefix)) return true;
    return false;
  }

  /** Which of `keys` are being swept, by the server's word: an end may be unheard, or never come. */
  async stillCovers(session: Session, keys: string[]): Promise<boolean[]> {
    const refreshed = this.refresh(session);
    await (session.isSpread ? atMost(OTHER_SERVER_WAIT_MS, refreshed) : refreshed);
    const lapsedAt = performance.now() - SWEEP_LIFE_MS;
    for (const [name, { seenAt }] of this.swept) if (seenAt < lapsedAt) this.swept.delete(name);
    return keys.map((key) => this.covers(key));
  }

  /** Asks the server which sweeps are running. Never fails. */
  refresh(session: Session): Promise<void> {
    return (this.refreshing ??= this.ask(session)
      .catch(ignore)
      .then(() => (this.refreshing = undefined)));
  }

  private async ask(session: Session): Promise<void> {
    // One that is heard of meanwhile may have begun after the server answered.
    const known = [...this.swept];
    const roster = session.layout.sweepsName;
    const text = await atRoster(session, roster, (there, slot) =>
      there.send<string | null>('get', [roster], slot),
    );
    const running = fieldsOf(text ?? '{}');
    for (const [name, { id }] of known) if (!(id in running)) this.swept.delete(name);
    for (const [id, record] of Object.entries(running)) {
      for (const prefix of (record as string[]).slice(1)) {
        if (this.add(id, prefix)) this.onFound(prefix);
      }
    }
  }

  private add(id: string, prefix: string): boolean {
    const name = `${id} ${prefix}`;
    const isNew = !this.swept.has(name);
    trim(this.swept.set(name, { id, prefix, seenAt: performance.now() }), MAX_PREFIXES);
    return isNew;
  }
}
