// Besides JSON, @node-ts-cache writes raw Snappy, strings without quotes, and '' for null.
import { toText, type Encoded } from './bytes.js';
import { CodecFailure } from './failure.js';
import { declaredSize, decompress } from './snappy.js';

// eslint-disable-next-line no-control-regex -- control characters are what tells bytes from text
const NOT_TEXT = /[\0-\x08\x0e-\x1a\ufffd]/;

/** Reads an entry that is neither marked nor JSON. */
export function decodeLegacy(data: Encoded, maxBytes: number): unknown {
  const text = toText(data);
  if (typeof data === 'string') return fromText(text);
  const isText = !NOT_TEXT.test(text);
  if (declaredSize(data) !== undefined) {
    try {
      return fromText(toText(decompress(data, maxBytes)));
    } catch (error) {
      // Ordinary text can begin as Snappy does.
      if (!isText) throw error;
    }
  }
  if (!isText) throw new CodecFailure('it is neither JSON, Snappy nor text');
  return fromText(text);
}

function fromText(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text === '' ? null : text;
  }
}
