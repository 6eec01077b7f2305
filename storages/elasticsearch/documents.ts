// How entries look in the index. Everything here also works if the index was made by a write and
// mapped dynamically, which happens whenever someone deletes it under a running cache.
import type { estypes } from '@elastic/elasticsearch';
import type { IRecord } from '../remote/backend.js';
import { hashedName, storedName } from '../remote/stored-name.js';

const MAX_ID_BYTES = 512;

/** Four fields, whatever the values look like. Only two are searched. */
export const PROPERTIES: Record<string, estypes.MappingProperty> = {
  tiercache: {
    properties: {
      owner: { type: 'keyword' },
      expiresAt: { type: 'long' },
      key: { type: 'keyword', index: false, doc_values: false },
      value: { type: 'text', index: false },
    },
  },
};

/** A document's source. */
export interface ISource {
  tiercache?: { owner?: unknown; key?: unknown; value?: unknown; expiresAt?: unknown };
  /** Where `@node-ts-cache` keeps a value. */
  content?: unknown;
}

/** The documents of one `keyPrefix`. */
export class Documents {
  /** One lower-case word, so that a `term` query finds it in a `text` field too. */
  private readonly owner: string;
  private readonly readsLegacy: boolean;

  constructor(private readonly keyPrefix: string) {
    this.owner = hashedName(keyPrefix).replace('#', '');
    this.readsLegacy = keyPrefix === '';
  }

  /** The `_id` of `key`. */
  idOf(key: string): string {
    return storedName(this.keyPrefix, key, (id) => Buffer.byteLength(id) <= MAX_ID_BYTES);
  }

  /** The document that holds `record`. */
  toSource(key: string, { data, expiresAt }: IRecord): ISource {
    return {
      tiercache: {
        owner: this.owner,
        key: mark(JSON.stringify(key)),
        value: mark(data as string),
        expiresAt: Number.isFinite(expiresAt) ? expiresAt : undefined,
      },
    };
  }

  /** The record in `source`, if it is this storage's. Throws if the document is damaged. */
  toRecord({ tiercache: own, content }: ISource = {}): IRecord | undefined {
    if (!own && this.readsLegacy && content !== undefined) {
      return { data: JSON.stringify(content), expiresAt: undefined };
    }
    if (own && own.owner !== this.owner) return undefined;
    const expiresAt = own?.expiresAt ?? Infinity;
    if (typeof own?.value !== 'string' || typeof expiresAt !== 'number') {
      throw new Error('a document cannot be decoded');
    }
    return { data: unmark(own.value), expiresAt };
  }

  /** The fields that `keyOf` needs. */
  get keyFields(): string[] {
    return this.readsLegacy ? ['tiercache.key', 'content'] : ['tiercache.key'];
  }

  /** The key of a document that a query of this class found, if it is a cache entry. */
  keyOf(id: string, { tiercache: own, content }: ISource = {}): string | undefined {
    if (!own) return content === undefined ? undefined : id;
    try {
      const key: unknown = JSON.parse(unmark(own.key as string));
      return typeof key === 'string' ? key : undefined;
    } catch {
      return undefined;
    }
  }

  /** Finds this storage's documents: with no prefix, also those that no `keyPrefix` claims. */
  all(): estypes.QueryDslQueryContainer {
    const own = { term: { 'tiercache.owner': this.owner } };
    if (!this.readsLegacy) return own;
    const unclaimed = { bool: { must_not: [{ exists: { field: 'tiercache.owner' } }] } };
    return { bool: { should: [own, unclaimed] } };
  }

  /** Finds those that have not expired. */
  live(): estypes.QueryDslQueryContainer {
    return { bool: { filter: [this.all()], must_not: [hasExpired()] } };
  }

  /** Finds those that have. */
  expired(): estypes.QueryDslQueryContainer {
    return { bool: { filter: [this.all(), hasExpired()] } };
  }
}

function hasExpired(): estypes.QueryDslQueryContainer {
  return { range: { 'tiercache.expiresAt': { lte: Date.now() } } };
}

/** Dynamic mapping would take a first text that looks like a date as the field's type. */
function mark(text: string): string {
  return `=${text}`;
}

function unmark(text: string): string {
  return text.slice(1);
}
