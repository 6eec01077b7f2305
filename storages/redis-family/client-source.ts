import type { IBinding, IEmitter } from './binding.js';
import type { IClientSource } from './connector.js';
import { Link } from './link.js';

/** A kind of client: how to tell one, and how to talk to it. */
export interface IClientKind<C extends IEmitter> {
  /** What to call it in an error. */
  description: string;
  /** Tells a client of this kind by its shape. */
  accepts(client: object): client is C;
  /** Makes its binding. */
  bind(client: C): IBinding;
}

/** The source for a user's client, or for a factory, which is not called before it is needed. */
export function sourceOf<C extends IEmitter>(kind: IClientKind<C>, given: unknown): IClientSource {
  const linkTo = (client: unknown): Link => {
    if (typeof client === 'object' && client !== null && kind.accepts(client)) {
      return Link.to(client, kind.bind);
    }
    // Only the type is named, as a connection URL or options may hold a password.
    throw new TypeError(
      `tiercache: expected ${kind.description} or a function that returns one, ` +
        `but got ${client === null ? 'null' : `a value of type ${typeof client}`}`,
    );
  };
  if (typeof given === 'function') return { link: () => linkTo(given()) };
  const initial = linkTo(given);
  return { initial, link: () => initial };
}
