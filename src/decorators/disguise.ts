/** Any function or method. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- only `any` fits every signature
export type AnyFunction = (this: any, ...args: any[]) => any;

/** What `reflect-metadata` adds to `Reflect`, if the app has loaded it. */
interface IMetadataApi {
  getOwnMetadataKeys?(target: object): unknown[];
  getOwnMetadata(key: unknown, target: object): unknown;
  defineMetadata(key: unknown, value: unknown, target: object): void;
}

/** Gives `wrapper` the name, length and metadata that frameworks look for on `original`. */
export function disguise(wrapper: AnyFunction, original: AnyFunction): void {
  for (const property of ['name', 'length'] as const) {
    Object.defineProperty(wrapper, property, { value: original[property], configurable: true });
  }
  const metadata = Reflect as unknown as IMetadataApi;
  for (const key of metadata.getOwnMetadataKeys?.(original) ?? []) {
    metadata.defineMetadata(key, metadata.getOwnMetadata(key, original), wrapper);
  }
}
