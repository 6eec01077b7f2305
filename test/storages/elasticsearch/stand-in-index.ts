// One index of the stand-in: mappings, versions, refreshes and the queries that the storage uses.
/* eslint-disable @typescript-eslint/no-explicit-any -- requests are arbitrary JSON */
export type Json = Record<string, any>;

const FIELD_LIMIT = 1000;
const MAX_TERM_BYTES = 32_766;

/** A failure as Elasticsearch reports it, for a whole request or for one item. */
export class RestError extends Error {
  constructor(
    readonly status: number,
    readonly type: string,
    reason = type,
  ) {
    super(reason);
  }

  get body() {
    return { status: this.status, error: { type: this.type, reason: this.message } };
  }
}

export interface IDocument {
  id: string;
  source: Json;
}

export class StandInIndex {
  /** What realtime reads see. */
  readonly documents = new Map<string, IDocument>();
  /** What searches see. There is no periodic refresh, so code that relies on one fails. */
  private searchable: IDocument[] = [];
  /** Mappings by dotted path. */
  readonly fields = new Map<string, Json>();

  refresh(): void {
    this.searchable = [...this.documents.values()];
  }

  putMapping(properties: Json = {}, parent = ''): void {
    for (const [name, { properties: inner, ...field }] of Object.entries(properties)) {
      const [path, type] = [parent + name, field.type ?? 'object'];
      if ((this.fields.get(path)?.type ?? type) !== type) {
        throw new RestError(400, 'illegal_argument_exception', `mapper [${path}] cannot change`);
      }
      this.fields.set(path, { ...field, type });
      this.putMapping(inner, `${path}.`);
    }
  }

  put(id: string, source: Json): void {
    this.mapDynamically(source, '');
    this.documents.set(id, { id, source });
  }

  search(query: Json): IDocument[] {
    return this.searchable.filter(({ source }) => this.matches(query, source));
  }

  private mapDynamically(source: Json, parent: string): void {
    for (const [name, value] of Object.entries(source)) {
      if (value === null || Array.isArray(value)) continue;
      const [path, type] = [parent + name, dynamicType(value)];
      if (!this.fields.has(path) && this.fields.size >= FIELD_LIMIT) {
        throw new RestError(400, 'illegal_argument_exception', 'Limit of total fields exceeded');
      }
      const field = this.fields.get(path) ?? { type };
      const takesAnyScalar = ['text', 'keyword'].includes(field.type) && type !== 'object';
      const isImmense = field.type === 'keyword' && Buffer.byteLength(`${value}`) > MAX_TERM_BYTES;
      if ((field.type !== type && !takesAnyScalar) || (isImmense && field.index !== false)) {
        const reason = `failed to parse field [${path}]. Preview of field's value: '${value}'`;
        throw new RestError(400, 'document_parsing_exception', reason);
      }
      this.fields.set(path, field);
      if (type === 'object') this.mapDynamically(value, `${path}.`);
    }
  }

  private matches(query: Json, source: Json): boolean {
    const [[kind, clause]] = Object.entries(query);
    if (kind === 'bool') {
      const { filter = [], must_not = [], should = [] } = clause;
      const test = (inner: Json) => this.matches(inner, source);
      const needsShould = should.length > 0 && filter.length === 0;
      return filter.every(test) && !must_not.some(test) && (!needsShould || should.some(test));
    }
    const [[path, wanted]] = kind === 'exists' ? [[clause.field]] : Object.entries<any>(clause);
    const value = valueAt(source, path);
    const field = this.fields.get(path);
    if (field?.index === false) throw new RestError(400, 'query_shard_exception');
    if (!field || value === undefined) return false;
    if (kind === 'exists') return true;
    if (kind === 'range') return value <= wanted.lte;
    if (kind !== 'term') throw new RestError(400, 'parsing_exception', `unknown query [${kind}]`);
    return field.type === 'text' ? wordsOf(value).includes(wanted) : value === wanted;
  }
}

/** The part of `source` that a `_source` filter of dotted paths keeps. */
export function pick(source: Json, paths: string[]): Json {
  const kept: Json = {};
  for (const path of paths) {
    const [head, ...rest] = path.split('.');
    if (valueAt(source, path) === undefined) continue;
    kept[head] = rest.length > 0 ? pick(source[head], [rest.join('.')]) : source[head];
  }
  return kept;
}

const valueAt = (source: Json, path: string): any =>
  path.split('.').reduce((object, name) => object?.[name], source);

const wordsOf = (text: string) => text.toLowerCase().split(/\W+/);

function dynamicType(value: unknown): string {
  if (typeof value === 'string') return /^\d{4}-\d\d-\d\d/.test(value) ? 'date' : 'text';
  return typeof value === 'number' ? 'long' : typeof value;
}
