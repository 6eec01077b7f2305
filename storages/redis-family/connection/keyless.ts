// A proxy may lack the commands that name no key. Some hang up on those, and ioredis then sends the
// command again for ever, which starves the application's own. So each is first tried out elsewhere.
import { getOrCreate } from '../../../src/support/collections.js';
import { hasFakeTimers } from '../../../src/support/end-of-tick.js';
import { ignore } from '../../../src/support/maybe-async.js';
import { atMost, backgroundTimer } from '../../../src/support/timers.js';
import type { Argument, ISpareConnection } from '../clients/driver.js';
import { isLasting, isReply, unlessReply, unsupported } from '../errors.js';

/** One hang-up may be the network's. */
const HANG_UPS_TO_BELIEVE = 2;
const TRIAL_TIMEOUT_MS = 5000;

type Trial = (spare: ISpareConnection) => Promise<unknown>;

/** Sends such commands without costing a client its connection. */
export class KeylessCommands {
  /** For each command that was tried on a spare connection, why it must not be sent, if so. */
  private readonly trials = new Map<string, Promise<Error | undefined>>();

  constructor(
    private readonly connect: () => ISpareConnection,
    private readonly mayBeProxy: () => boolean,
  ) {}

  /** Calls `send`, which sends `command` with `args` through the client, if that is safe. */
  async send(command: string, args: Argument[], send: () => Promise<unknown>): Promise<unknown> {
    const refusal =
      this.mayHangUp && (await this.tryOut(command, (spare) => spare.send(command, args)));
    if (refusal) throw refusal;
    try {
      return await send();
    } catch (error) {
      throw isLasting(error) ? unsupported(command, error) : error;
    }
  }

  /** The reason why `send` failed with `error` on a connection of our own, where it needs no trial first. */
  async explain(command: string, error: unknown, send: Trial): Promise<unknown> {
    if (isLasting(error)) return unsupported(command, error);
    if (isReply(error) || !this.mayHangUp) return error;
    return (await this.tryOut(command, send).catch(ignore)) ?? error;
  }

  private get mayHangUp(): boolean {
    return this.mayBeProxy() && !hasFakeTimers();
  }

  /** Runs a command on a connection of our own, once. Resolves to why it must not be sent, if so. */
  private tryOut(command: string, send: Trial): Promise<Error | undefined> {
    const run = async (): Promise<Error | undefined> => {
      for (let hangUps = 0; hangUps < HANG_UPS_TO_BELIEVE; hangUps++) {
        if (!(await hangsUp(this.connect(), send))) return undefined;
      }
      return unsupported(command, 'the server hangs up on it, as twemproxy does');
    };
    return getOrCreate(this.trials, command, () =>
      run().catch((error: unknown) => {
        this.trials.delete(command);
        throw error;
      }),
    );
  }
}

/** Whether `send` ends a connection that worked just before. Rejects if that is not found out. */
async function hangsUp(spare: ISpareConnection, send: Trial): Promise<boolean> {
  const tryIt = async (): Promise<boolean> => {
    await spare.send('ping', []).catch(unlessReply);
    return send(spare).then(
      () => false,
      (error: unknown) => !isReply(error),
    );
  };
  const hasHungUp = await atMost(TRIAL_TIMEOUT_MS, tryIt(), backgroundTimer).finally(() =>
    spare.close(),
  );
  if (hasHungUp === undefined) throw new Error('the server did not answer');
  return hasHungUp;
}
