import type { ICacheItem } from '../storage/contract.js';
import { asText } from '../support/errors.js';
import type { Serializer } from './serializer.js';

/** A batch that is ready for a store of text. */
export interface ITextWrites {
  /** The last text for each key; `undefined` removes the key. */
  texts: Map<string, string | undefined>;
  /** The first refusal, to be thrown once the batch is written. */
  refusal: unknown;
}

/** Encodes a batch. A refused item stops no other, and its key's old value is removed. */
export function encodeTexts(
  serializer: Serializer,
  items: ICacheItem[],
  lifetime: number | undefined,
): ITextWrites {
  const writes: ITextWrites = { texts: new Map(), refusal: undefined };
  const isKept = lifetime === undefined || lifetime > 0;
  for (const { key: given, content } of items) {
    const key = asText(given, 'a key');
    let text: string | undefined;
    try {
      if (isKept && content !== undefined) text = serializer.encodeText(key, content);
    } catch (refusal) {
      writes.refusal ??= refusal;
    }
    writes.texts.set(key, text);
  }
  return writes;
}

/** The answer to `getItems`. It has no prototype, so `__proto__` is a key like any other. */
export function byKey<T>(keys: string[], values: unknown[]): { [key: string]: T | undefined } {
  const found: { [key: string]: T | undefined } = Object.create(null);
  keys.forEach((key, index) => (found[key] = values[index] as T | undefined));
  return found;
}
