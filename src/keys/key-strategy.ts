/** Makes a call's whole key. `undefined` runs the call uncached. */
export interface ISyncKeyStrategy {
  /** `className` is that of the object that the method was called on. */
  getKey(className: string, methodName: string, args: unknown[]): string | undefined;
}

/** A key strategy that may answer with a promise. */
export interface IAsyncKeyStrategy {
  /** `className` is that of the object that the method was called on. */
  getKey(
    className: string,
    methodName: string,
    args: unknown[],
  ): Promise<string | undefined> | string | undefined;
}

/** Another name for `IAsyncKeyStrategy`. */
export type IKeyStrategy = IAsyncKeyStrategy;

/** Makes the key of one element for `@MultiCache`. `undefined` skips that read or write. */
export interface IMultiCacheKeyStrategy {
  /** Called for each element before reading, and again for each one that is loaded. */
  getKey(
    className: string,
    methodName: string,
    element: unknown,
    args: unknown[],
    phase: 'read' | 'write',
  ): string | undefined;
}

/** Keys by plain `JSON.stringify`, under which a `Set`, a `Map` and `undefined` lose their value. */
export class JSONStringifyKeyStrategy implements ISyncKeyStrategy {
  /** `Class:method:` followed by the arguments as JSON. */
  getKey(className: string, methodName: string, args: unknown[]): string {
    return [className, methodName, JSON.stringify(args)].join(':');
  }
}
