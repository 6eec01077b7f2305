import { repeat } from '../../../src/support/repeat.js';
import type { Cancel } from '../../../src/support/timers.js';
import type { ICommand } from '../commands/command.js';
import type { Queue } from '../commands/queue.js';
import { Script } from '../connection/script.js';
import { LEASE_LIFE_MS, LOCK_LIFE_MS, type ITicket } from './leases.js';

const RENEW_EVERY_MS = LOCK_LIFE_MS / 3;

const RENEW = new Script(
  { keys: ['locks[]'], args: ['tokens[]'] },
  `local kept = {}
for i, lock in ipairs(locks) do
  kept[i] = redis.call('get', lock) == tokens[i] and redis.call('pexpire', lock, ${LOCK_LIFE_MS}) or 0
end
return kept`,
);

/** Gives locks a new life. Each result is 1 if the lock was still the ticket's. */
const renewLocks: ICommand<ITicket, number> = {
  needsConnection: true,
  keyOf: (ticket) => ticket.key,
  send(session, tickets, slot) {
    const inputs = {
      locks: session.layout.sideNamesOf('lock', tickets, slot),
      tokens: tickets.map(({ token }) => token),
    };
    return session.run(RENEW, inputs, { slot, plain: async () => tickets.map(() => 0) });
  },
};

/** Renews the locks that this process holds, all with one timer. */
export class LockKeeper {
  /** Each held lock, and when it is left to expire even though its load has not ended. */
  private readonly deadlines = new Map<ITicket, number>();
  private cancel: Cancel | undefined;

  constructor(private readonly queue: Queue) {}

  /** Starts renewing a lock. */
  keep(ticket: ITicket): void {
    this.deadlines.set(ticket, Date.now() + LEASE_LIFE_MS);
    this.cancel ??= repeat(RENEW_EVERY_MS, () => this.renew());
  }

  /** Stops renewing a lock. */
  drop(ticket: ITicket): void {
    this.deadlines.delete(ticket);
  }

  /** Leaves every lock to expire. */
  close(): void {
    this.deadlines.clear();
    this.cancel?.();
    this.cancel = undefined;
  }

  /** If it fails, the next round tries again. At worst the lock expires, and another process loads too. */
  private async renew(): Promise<void> {
    const now = Date.now();
    for (const [ticket, deadline] of this.deadlines) if (now >= deadline) this.drop(ticket);
    if (this.deadlines.size === 0) return this.close();
    const tickets = [...this.deadlines.keys()];
    const kept = await this.queue.add(renewLocks, tickets);
    tickets.forEach((ticket, index) => kept[index] || this.drop(ticket));
  }
}
