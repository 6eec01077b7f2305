import type { Problems } from '../../src/storage/problems.js';
import type { Unsubscribe } from '../../src/support/listeners.js';
import { ignore } from '../../src/support/maybe-async.js';
import { sanitize } from './errors.js';
import type { Link } from './link.js';
import { Session, type OnForbidden } from './session.js';

const CONSEQUENCES = {
  scripts:
    'the server forbids scripts (EVAL), so writes are not fenced against other processes and ' +
    '`lock` has no effect. Allow EVAL to get both back',
  'pub/sub':
    'the server forbids pub/sub, so local tiers cannot follow invalidations by other processes ' +
    'and keep their copies only briefly. Allow PUBLISH and SUBSCRIBE, or set `broadcast: false`',
};

/** Where a storage gets its client. */
export interface IClientSource {
  /** The link to the current client. It is asked once in each tick that has work. */
  link(): Link;
  /** The link to a client that exists already, whose errors must be handled from the start. */
  initial?: Link;
  /** Destroys a client that the storage made itself. */
  destroy?(): void;
}

/** Follows the source's current client, and reports its trouble. */
export class Connector {
  /** The session of the client that was used last. */
  current: Session | undefined;
  private stopListening: Unsubscribe = ignore;
  private readonly warned = new Set<string>();

  constructor(
    private readonly source: IClientSource,
    private readonly keyPrefix: string,
    private readonly problems: Problems,
  ) {
    if (source.initial) this.adopt(source.initial);
  }

  /** The session on the client that the source gives now. */
  session(): Session {
    const link = this.source.link();
    return this.current?.link === link ? this.current : this.adopt(link);
  }

  /** Stops reporting, and destroys the client if it is the storage's own. */
  close(): void {
    this.stopListening();
    this.source.destroy?.();
  }

  private adopt(link: Link): Session {
    this.stopListening();
    this.stopListening = link.errors.add((error) => this.problems.report(error));
    return (this.current = new Session(link, this.keyPrefix, this.warnOnce));
  }

  private readonly warnOnce: OnForbidden = (feature, reason) => {
    if (this.warned.has(feature)) return;
    this.warned.add(feature);
    this.problems.report(new Error(`${CONSEQUENCES[feature]} (${sanitize(reason).message})`));
  };
}
