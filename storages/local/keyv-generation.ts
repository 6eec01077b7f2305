import { randomId } from '../../src/support/random-id.js';
import type { StrictKeyv } from './strict-keyv.js';

/**
 * The marker that makes `clear()` work on a store that cannot list its keys. An entry counts only
 * while it carries the marker's id. No id is used twice, so a lost marker revives nothing.
 */
export class Generation {
  private starting: Promise<unknown> | undefined;

  constructor(
    private readonly keyv: StrictKeyv,
    /** Where the marker is kept. */
    readonly slot: string,
  ) {}

  /** The id for a write, which is made if there is none. */
  async current(): Promise<string> {
    const id = (await this.read()) ?? (await this.start());
    if (id === undefined) throw new Error("tiercache: Keyv's store did not keep what was written");
    return id;
  }

  /** Voids every entry, and gives the new id. */
  async advance(): Promise<string> {
    const id = randomId();
    await this.keyv.set(this.slot, id, 0);
    return id;
  }

  /** Concurrent first writes must agree on one id, or they would void each other. */
  private async start(): Promise<string | undefined> {
    this.starting ??= this.read()
      .then((id) => id ?? this.advance())
      .finally(() => (this.starting = undefined));
    await this.starting;
    return this.read();
  }

  private async read(): Promise<string | undefined> {
    const [id] = await this.keyv.get([this.slot]);
    return typeof id === 'string' ? id : undefined;
  }
}
