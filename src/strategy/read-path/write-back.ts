import type { ICacheEntry } from '../../storage/contract.js';
import { all, andThen, ignore, type MaybePromise } from '../../support/maybe-async.js';
import { entryFor } from '../new-entry.js';
import type { IPut, Tier } from '../tiers/tier.js';
import { commit, fill, type ILeasedPut } from '../tiers/write.js';
import type { Flight } from './flight.js';
import type { Job } from './job.js';

/** An entry that a flight has loaded or found. */
export interface IResult {
  readonly flight: Flight;
  readonly entry: ICacheEntry;
  /** When its original expires, if it is a copy. */
  readonly notAfter: number;
}

/** An entry to write to one tier for a flight. */
export interface IFlightPut extends IPut {
  readonly flight: Flight;
}

/**
 * Writes `results` to the first `tierCount` tiers. Fenced tiers go first, and what one refuses is
 * kept nowhere. A deferred write cannot wait for that, so it is taken back instead. Never fails.
 */
export function writeBack(
  job: Job,
  results: IResult[],
  tierCount: number,
  isDeferred: boolean,
): MaybePromise<unknown> {
  const { fenced, unfenced } = job.engine;
  const toEach = (tiers: Tier[], puts: (tier: Tier) => IFlightPut[]): MaybePromise<unknown> =>
    all(tiers.map((tier) => tier.index < tierCount && writeTo(job, tier, () => puts(tier))));
  const putsFor = (tier: Tier): IFlightPut[] => {
    const puts: IFlightPut[] = [];
    for (const { flight, entry: given, notAfter } of results) {
      const entry = flight.vouchesFor(given) && entryFor(tier, given, job.site.settings, notAfter);
      if (entry) puts.push({ flight, key: flight.key, entry });
    }
    return puts;
  };
  const keep = (): MaybePromise<unknown> => toEach(unfenced, putsFor);
  if (fenced.length === 0 || fenced[0].index >= tierCount) return keep();

  const kept = isDeferred && keep();
  return andThen(toEach(fenced, putsFor), () => {
    const refused = results.map(({ flight }) => flight).filter(({ isRefused }) => isRefused);
    const deletes = refused
      .filter(({ isVoid }) => !isVoid)
      .map((flight) => ({ flight, key: flight.key, entry: undefined }));
    for (const flight of refused) job.engine.flights.remove(flight);
    return isDeferred ? all([kept, toEach(unfenced, () => deletes)]) : keep();
  });
}

/** Writes to one tier on behalf of flights; to a fenced one, only for those with a lease. */
export function writeTo(job: Job, tier: Tier, puts: () => IFlightPut[]): MaybePromise<unknown> {
  const context = { settings: job.site.settings, since: job.flights[0].since };
  if (!tier.fence) {
    const send = (): MaybePromise<unknown> => {
      const wanted = puts();
      return wanted.length > 0 && fill(tier, wanted, context);
    };
    return job.ask(tier, 'write', send, ignore);
  }
  const leased: (ILeasedPut & IFlightPut)[] = [];
  const send = (): MaybePromise<boolean[]> => {
    for (const { flight, key, entry } of puts()) {
      const lease = flight.leases?.[tier.index];
      if (lease) leased.push({ flight, key, entry, lease });
    }
    return leased.length > 0 ? commit(tier, leased, context) : [];
  };
  return job.ask(tier, 'write', send, (verdicts) =>
    verdicts?.forEach((isAccepted, i) => {
      const { flight } = leased[i];
      flight.leases![tier.index] = undefined;
      if (!isAccepted) flight.isRefused = true;
    }),
  );
}
