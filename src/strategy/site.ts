import type { Meter } from '../telemetry/meters.js';
import type { Limiter } from './policies/limiter.js';
import type { ISettings } from './settings.js';

/** Which cached method or function a call comes from. */
export interface ICaller {
  /** `Class:method`, for statistics. */
  readonly label: string;
  /** Tells the method from every other, its overrides included. */
  readonly identity: object;
  /** Written into each entry if the key does not say which method it belongs to. */
  readonly owner: string | undefined;
}

/** All that is the same for every call from one place, worked out once. */
export interface ISite {
  readonly settings: ISettings;
  readonly meter: Meter;
  readonly limiter: Limiter | undefined;
  readonly isSync: boolean;
  /** A fresh entry can be returned as it is. */
  readonly hasPlainHits: boolean;
  readonly caller: ICaller | undefined;
}
