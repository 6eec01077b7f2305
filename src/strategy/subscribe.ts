import type { IEviction } from '../storage/contract.js';
import { isTagKey } from '../storage/shapes.js';
import { invalidOption } from '../support/errors.js';
import type { Listeners, Unsubscribe } from '../support/listeners.js';
import type { ICacheEvents } from '../telemetry/events.js';
import type { Engine } from './engine.js';

/** Adds a listener for one of the engine's events. */
export function subscribe<Event extends keyof ICacheEvents>(
  engine: Engine,
  event: Event,
  listener: (details: ICacheEvents[Event]) => unknown,
): Unsubscribe {
  const { events } = engine.telemetry;
  if (!Object.hasOwn(events, event)) {
    throw invalidOption('event', `one of ${Object.keys(events).join(', ')}`, event);
  }
  if (typeof listener !== 'function') throw invalidOption('listener', 'a function', listener);
  const isFirstForEvictions = event === 'evict' && !events.evict.active;
  const stop = (events[event] as Listeners<ICacheEvents[Event]>).add(listener);
  if (isFirstForEvictions) forwardEvictions(engine);
  return stop;
}

/** Storages report evictions only while somebody listens, since it costs them on every write. */
function forwardEvictions({ tiers, telemetry }: Engine): void {
  const { evict } = telemetry.events;
  const stops = tiers.map(({ guard, name, space }) =>
    guard.driver.storage.onEvict?.(({ key, reason }: IEviction) => {
      if (!key.startsWith(space) || isTagKey(key)) return;
      evict.emit({ key: key.slice(space.length), reason, tier: name });
    }),
  );
  evict.onIdle = () => stops.forEach((stop) => stop?.());
}
