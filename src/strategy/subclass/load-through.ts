import { andThen, attempt, isThenable, type MaybePromise } from '../../support/maybe-async.js';
import { oneShotKindOf } from '../../support/one-shot.js';
import { Meter } from '../../telemetry/meters.js';
import { get, getSync, NO_ARGS, reload } from '../calls.js';
import type { Loader } from '../load/timeout.js';
import type { IGetOrSetOptions } from '../options.js';
import type { View } from '../view.js';
import type { IWritten, Overrides } from './overrides.js';

/** A value as the caller knows it, which was not stored and so needs no way back. */
class Unstored {
  constructor(readonly value: unknown) {}
}

/**
 * `getOrSet` for a subclass that overrides reads or writes. Its read runs first. After a miss the
 * pipeline runs under the key that reached the base class, and stores what its write hands on.
 */
export function loadThrough(
  overrides: Overrides,
  view: View,
  key: string,
  loader: Loader,
  { force, ...options }: IGetOrSetOptions = {},
  isSync = false,
): MaybePromise<unknown> {
  const { engine } = view;
  const given = view.siteFor(options, isSync);
  // This call's own, as the override may change the options.
  const site = view.siteWith(given, undefined);
  let real: string | undefined;
  let loaded: Unstored | undefined;
  const report = (error: unknown): undefined =>
    engine.telemetry.reportFailure('write', `an override failed for ${site.label}`, error);

  const store = (value: unknown, written: IWritten | undefined): unknown => {
    loaded = new Unstored(value);
    // A synchronous call could not undo a change of the value, as the override of reads is async.
    if (written && written.key === real && (!isSync || written.content === value)) {
      const { settings, hooks } = view.siteWith(site, written.options as object);
      Object.assign(site.settings, settings);
      Object.assign(site, { hooks });
      return written.content;
    }
    site.settings.cacheIf = () => false;
    return loaded;
  };
  const load: Loader = (context) => {
    const result = loader(context);
    if (isSync && isThenable(result)) return result;
    return andThen(result, (value) => {
      if (value === undefined || oneShotKindOf(value)) return (loaded = new Unstored(value)).value;
      const written = attempt(() => overrides.written(key, value, options, isSync), report);
      return andThen(written, (it) => store(value, it));
    });
  };

  if (isSync) {
    void attempt(() => overrides.read(key, (it) => void (real = it), true), report);
    if (real === undefined)
      return loader({ signal: new AbortController().signal, stale: undefined });
    const stored = getSync(view, site, view.storedKey(real), load, NO_ARGS, false);
    return loaded ? loaded.value : stored;
  }

  const lookUp = (arrived: string): MaybePromise<unknown> => {
    real = arrived;
    // A miss is counted by the load that follows.
    const quiet = { ...site, meter: new Meter(undefined, undefined) };
    return andThen(get(view, quiet, view.storedKey(real), undefined, NO_ARGS, false), (value) => {
      if (value !== undefined) site.meter.hits++;
      return value;
    });
  };
  return (async () => {
    if (force) real = await overrides.renamed(key);
    const hit = force ? undefined : await attempt(() => overrides.read(key, lookUp), report);
    if (hit !== undefined) return hit;
    if (real === undefined) {
      // There is no key to share or fence by.
      const value = await loader({ signal: new AbortController().signal, stale: undefined });
      await attempt(() => overrides.strategy.setItem(key, value, options), report);
      return value;
    }
    const keys = [view.storedKey(real)];
    const stored = await (force
      ? reload(view, site, keys, load)
      : get(view, site, keys[0], load, NO_ARGS, false));
    if (loaded) return (loaded as Unstored).value;
    if (stored === undefined || stored instanceof Unstored) return stored?.value;
    // Another's load, or a stale value: it is in its stored form.
    return overrides.read(key, () => stored);
  })();
}
