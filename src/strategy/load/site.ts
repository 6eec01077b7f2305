import { processWide } from '../../support/process-wide.js';
import type { Meter } from '../../telemetry/meters.js';
import type { ISettings } from '../model/settings.js';
import type { Limiter } from './limiter.js';

/** All that is the same for every call from one place, worked out once. */
export interface ISite {
  readonly settings: ISettings;
  readonly meter: Meter;
  readonly limiter: Limiter | undefined;
  /** What its options add to the pipeline. `hooksOf` gives them their type. */
  readonly hooks: object;
  readonly isSync: boolean;
  /** The value of `defaultsChanges.count` when it was worked out. */
  readonly madeIn: number;
  /** The same number if a fresh entry answers it with no check, or else -1. */
  readonly plainIn: number;
  /** Works it out again, after the defaults have changed. */
  readonly remake: () => ISite;
  /** `Class:method` or the like, for messages. */
  readonly label: string;
  /** Tells the cached method from every other, its overrides included. Direct calls have none. */
  readonly method: object | undefined;
  /** The options that it was made of. */
  readonly options: object | undefined;
}

/** How often a cache's defaults have changed under the sites that were made from them. */
export const defaultsChanges = processWide('defaultsChanges', () => ({ count: 0 }));

/** `site`, brought up to date if any have. */
export function current(site: ISite): ISite {
  return site.madeIn === defaultsChanges.count ? site : Object.assign(site, site.remake());
}
