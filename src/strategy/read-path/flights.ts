import { BusyMap } from '../../support/busy-map.js';
import type { Change } from '../key-space.js';
import type { ISettings } from '../settings.js';
import type { Flight } from './flight.js';
import type { Job } from './job.js';

/** The flights under way in one strategy, by key. */
export class Flights {
  private readonly byKey = new BusyMap<Flight>();

  /** A flight for `key` whose answer is as good to `job` as its own would be. */
  joinable(key: string, job: Job): Flight | undefined {
    for (let flight = this.byKey.get(key); flight; flight = flight.next) {
      if (flight.job.purpose !== job.purpose || !flight.isRead) continue;
      if (wouldDeadlock(flight, job)) job.takesLock = false;
      else if (
        answersAlike(flight.job.site.settings, job.site.settings) &&
        isCurrent(flight, job)
      ) {
        return flight;
      }
    }
    return undefined;
  }

  /** Whether the life of `key` is being renewed. */
  isRenewing(key: string): boolean {
    return this.renewalOf(key) !== undefined;
  }

  /** Voids the renewals of `key`, which would write its old value over a new one. */
  stopRenewing(key: string): void {
    for (let flight; (flight = this.renewalOf(key));) this.remove(flight);
  }

  /** Makes `flight` one that invalidations find. */
  add(flight: Flight): void {
    flight.next = this.byKey.set(flight.key, flight);
  }

  /** Takes out a flight that has ended, or that nobody may join any more. */
  remove(flight: Flight): void {
    if (flight.isVoid) return;
    flight.isVoid = true;
    let before = this.byKey.get(flight.key)!;
    if (before === flight) {
      if (flight.next) this.byKey.set(flight.key, flight.next);
      else this.byKey.delete(flight.key);
      return;
    }
    while (before.next !== flight) before = before.next!;
    before.next = flight.next;
  }

  /** Voids the flights that an invalidation covers. Their callers are still answered. */
  detach({ keys, prefix }: Change): void {
    if (this.byKey.size === 0) return;
    for (const key of keys ?? this.byKey.keys()) {
      if (!keys && !key.startsWith(prefix)) continue;
      let flight = this.byKey.get(key);
      if (flight) this.byKey.delete(key);
      for (; flight; flight = flight.next) flight.isVoid = true;
    }
  }

  private renewalOf(key: string): Flight | undefined {
    let flight = this.byKey.get(key);
    while (flight && flight.job.purpose !== 'touch') flight = flight.next;
    return flight;
  }
}

/** A loader that asks for its own key, or one cached method that may call another under it. */
function wouldDeadlock(flight: Flight, asking: Job): boolean {
  const running = flight.job;
  const [a, b] = [running.site.caller, asking.site.caller];
  if (running.isCallingLoader || (asking.blocks(flight.task) && !isServing(flight, asking)))
    return true;
  return !!a && !!b && a.identity !== b.identity;
}

/** Whether a caller who joins now is answered at once. */
function isServing(flight: Flight, asking: Job): boolean {
  return flight.hasAnswer && asking.askedAt < flight.servedUntil;
}

/** A caller must not get an older value, a longer wait or another's private object. */
function answersAlike(a: ISettings, b: ISettings): boolean {
  return (
    a === b ||
    (a.staleWhileRevalidate === b.staleWhileRevalidate &&
      a.staleIfError === b.staleIfError &&
      a.softTimeout === b.softTimeout &&
      a.timeout === b.timeout &&
      a.clone === b.clone)
  );
}

/** Whether no tag that its answer has, or may turn out to have, was invalidated since it began. */
function isCurrent(flight: Flight, asking: Job): boolean {
  const { job, key, since } = flight;
  if (flight.isFinal && asking.askedAt >= flight.servedUntil) return false;
  if (!job.engine.anyTagChanged(since)) return true;
  const known = flight.source ?? flight.old;
  if (known && !flight.vouchesFor(known)) return false;
  // What it is yet to read is checked then, and a load that is yet to begin is new enough.
  if (flight.isFinal || !job.hasReachedLoader || isServing(flight, asking)) return true;
  return !job.engine.mayHaveChanged(key, job.site.settings.tags, since);
}
