// The hit shortcut: what the pipeline would do for a fresh entry in the first tier, without a
// flight. Whenever more is to be done, it leaves the call to the pipeline. What a plain hit does not
// run is kept in functions of its own, since V8 inlines only so much code into one caller.
import type { IKeyHint } from '../storage/contract.js';
import type { Engine } from './engine.js';
import { counts } from './flight/call.js';
import { hooksOf } from './flight/hooks.js';
import { scopes, skipsCache } from './load/scope.js';
import { current, defaultsChanges, type ISite } from './load/site.js';
import { expiryOf, fits, isUnmarked, type IFoundEntry } from './model/entry.js';

/** The first tier's entry. `null`: the tier has nothing. `undefined`: only the pipeline can tell. */
export function shortcut(
  engine: Engine,
  site: ISite,
  key: string,
  now: number,
  hint?: IKeyHint,
): IFoundEntry | null | undefined {
  const { front } = engine;
  if (front === undefined || (scopes.store !== undefined && needsPipeline())) return undefined;
  let held = front.peek(key, now, hint);
  if (held && (site.plainIn !== defaultsChanges.count || !isUnmarked(held)))
    held = checked(engine, site, key, held, now);
  if (!held) return held;
  counts.localAnswers++;
  site.meter.instantHits++;
  if (engine.telemetry.events.hit.active) emitHit(engine, site, key);
  return held;
}

function emitHit({ telemetry, front }: Engine, { meter }: ISite, key: string): void {
  telemetry.events.hit.emit({ key, tier: front!.name, isStale: false, method: meter.method });
}

function needsPipeline(): boolean {
  const scope = scopes.store!.getStore();
  if (scope?.load) scope.load.hasMadeCalls = true;
  return scope !== undefined && (scope.record?.isOpen === true || skipsCache(scope));
}

function checked(
  engine: Engine,
  site: ISite,
  key: string,
  entry: IFoundEntry,
  now: number,
): IFoundEntry | undefined {
  const { settings } = current(site);
  if (!fits(entry, settings)) return undefined;
  if (settings.refreshAhead > 0) {
    // The entry's times are those of the storage, which the pipeline translates.
    if (engine.front!.guard.facade.clockShift(now) !== 0) return undefined;
    if (now >= expiryOf(entry) - settings.refreshAhead) return undefined;
  }
  return hooksOf(site).quick?.(entry, key, now);
}
