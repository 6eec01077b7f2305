// Keys are exact, but an eviction also drops the call's other spellings (`keys/spelling.ts`). Most
// cannot be guessed, so each method remembers the shapes that its arguments have had.
import { hashOf } from '../keys/class-name.js';
import { Spelling, twinOf } from '../keys/spelling.js';
import {
  ANY_SHAPE,
  invalidate,
  lastingTiers,
  listShapes,
  readShapes,
  withRepeats,
  withShapes,
  type ISite,
  type ShapeLists,
} from '../strategy/calls.js';
import type { View } from '../strategy/view.js';
import { getOrCreate, without } from '../support/collections.js';
import { andThen, attempt, each, ignore, type MaybePromise } from '../support/maybe-async.js';
import { processWide } from '../support/process-wide.js';

type Keys = (string | undefined)[];

/** An eviction reads only the lists of its own group, which its property names choose. */
const GROUPS = 16;
/** Several lists for a group make it rare that two processes write to the same one at once. */
const LISTS_PER_GROUP = 8;
const MAX_SHAPE_LENGTH = 2000;
const MAX_METHODS = 10_000;
/** Spares most keys the parser: without an object or five values, no shape is needed. */
const MAY_NEED_SHAPES = /\{|(,[^,]*){4}/;
const ONE_ID = /^\[("?[\w.-]*"?)\]$/;

/** By storage and label, since caches on one storage share a method's entries. */
const noted = processWide('shapes', () => new WeakMap<object, Map<string, ShapeLists>>());

/** The other spellings of one binding's calls. */
export class Variants {
  private known: ShapeLists | undefined = undefined;
  private readonly isListed: boolean;
  /** No tier holds a copy that a hit could have made here. */
  private readonly isAllListed: boolean;

  constructor(
    private readonly view: View,
    private readonly site: ISite,
    /** What stands before the arguments in its keys. */
    private readonly prefix: string,
    /** No other binding has its keys, in this process or another. */
    private readonly isAlone: boolean,
    private readonly dropAll: () => MaybePromise<void>,
  ) {
    const { length } = lastingTiers(view.engine);
    this.isListed = !isAlone && length > 0;
    this.isAllListed = this.isListed && length === view.engine.tiers.writable.length;
  }

  /** For a call past the hit shortcut: gives the shapes that its load, if any, must list first. */
  noteCall(keys: Keys): (() => ShapeLists | undefined) | undefined {
    if (!keys.some((key) => key && MAY_NEED_SHAPES.test(key))) return undefined;
    // Left to the load, so that a hit in Redis alone parses no key.
    if (this.isAllListed) return () => this.note(keys);
    const shapes = this.note(keys);
    return shapes && (() => shapes);
  }

  /** Remembers the shapes of `keys`, and returns those to list before an entry is made for them. */
  private note(keys: Keys): ShapeLists | undefined {
    let unlisted: ShapeLists | undefined;
    for (const key of keys) {
      const spelling = this.shaped(key);
      const text = spelling?.shape;
      if (text === undefined) continue;
      const shape = text.length > MAX_SHAPE_LENGTH ? ANY_SHAPE : text;
      const list = this.listKey(spelling!, hashOf(shape) % LISTS_PER_GROUP);
      const known = this.knownShapes();
      known.set(list, withShapes(known.get(list) ?? [], [shape]));
      if (!this.isListed) continue;
      (unlisted ??= new Map()).set(list, withShapes(unlisted.get(list) ?? [], [shape]));
    }
    return unlisted;
  }

  /** Notes and lists the shapes of `keys`. `false`: other processes could not evict their entries. */
  list(keys: Keys): MaybePromise<boolean> {
    const shapes = this.note(keys);
    return !shapes || listShapes(this.view.engine, this.site, shapes);
  }

  /** `keys`, each with those of its spellings that need no shape. */
  usual(keys: Keys): Keys {
    const found = [...keys];
    for (const key of keys) {
      const text = this.argumentsIn(key);
      if (text === undefined) continue;
      const id = ONE_ID.exec(text)?.[1];
      const twin = id && twinOf(id);
      if (twin) found.push(`${this.prefix}[${twin}]`);
      if (id === undefined)
        for (const it of new Spelling(text).usual()) found.push(this.prefix + it);
    }
    return found;
  }

  /** Whether `usual` may miss spellings of `keys`. */
  needsShapes(keys: Keys): boolean {
    return keys.some((key) => this.shaped(key));
  }

  /**
   * Drops the calls of `keys` and `aliases` in each shape that this process knows, at once, and
   * then in those that only a tier lists. It spares the keys `kept`.
   */
  dropShaped(keys: Keys, aliases: Keys, kept: Keys): MaybePromise<unknown> {
    // An alias may end in `{}`, which is no reason to look anything up.
    if (!this.needsShapes(keys)) return;
    const spellings = [...new Set([...keys, ...aliases])].flatMap((key) => this.shaped(key) ?? []);
    const evict = (): MaybePromise<unknown> => this.drop(spellings, new Set(kept));
    // Until the last repeat, a call in a new shape can still load the old data.
    return withRepeats(this.view.engine, evict);
  }

  private drop(spellings: Spelling[], done: Set<string | undefined>): MaybePromise<unknown> {
    const listsOf = spellings.map((it) =>
      Array.from({ length: LISTS_PER_GROUP }, (_, i) => this.listKey(it, i)),
    );
    const lists = [...new Set(listsOf.flat())];
    const dropIn = (shapes: ShapeLists): MaybePromise<void> => {
      if (done.has(ANY_SHAPE)) return;
      if (lists.some((list) => shapes.get(list)?.includes(ANY_SHAPE))) {
        done.add(ANY_SHAPE);
        this.view.engine.telemetry.warnOnce(
          'delete',
          `the arguments of ${this.site.label} come in too many shapes, so evicting one call ` +
            'drops them all. Give them one shape with the keyArgs option.',
        );
        return this.dropAll();
      }
      const spelt = spellings.flatMap((spelling, i) =>
        listsOf[i]
          .flatMap((list) => shapes.get(list) ?? [])
          .map((it) => this.prefix + spelling.inShape(it)),
      );
      const aliases = without([...new Set(spelt)], [...done]) as string[];
      for (const key of aliases) done.add(key);
      if (aliases.length > 0) return invalidate(this.view, { kind: 'keys', keys: [], aliases });
    };
    const dropListed = (): MaybePromise<void> => {
      const listed = attempt(
        () => readShapes(this.view.engine, lists),
        (error) => {
          // The tier owes this until it is back, which it could not do for keys that nobody knows.
          void attempt(this.dropAll, ignore);
          throw error;
        },
      );
      return andThen(listed, dropIn);
    };
    const dropKnown = (): MaybePromise<void> => dropIn(this.knownShapes());
    return each(this.isListed ? [dropKnown, dropListed] : [dropKnown], (step) => step());
  }

  private argumentsIn(key: string | undefined): string | undefined {
    const { prefix } = this;
    return key?.[prefix.length] === '[' && key.startsWith(prefix)
      ? key.slice(prefix.length)
      : undefined;
  }

  /** The arguments in `key`, if their other spellings depend on shapes. */
  private shaped(key: string | undefined): Spelling | undefined {
    const text = key !== undefined && MAY_NEED_SHAPES.test(key) && this.argumentsIn(key);
    const spelling = text ? new Spelling(text) : undefined;
    return spelling?.needsShapes ? spelling : undefined;
  }

  private listKey({ family }: Spelling, index: number): string {
    return `~tag-shapes:${this.site.label}:${hashOf(family) % GROUPS}.${index}`;
  }

  private knownShapes(): ShapeLists {
    if (this.known) return this.known;
    const guard = this.view.engine.tiers.writable.at(-1)?.guard;
    const methods = guard && getOrCreate(noted, guard, () => new Map());
    const { label } = this.site;
    const isShared = methods && !this.isAlone && (methods.size < MAX_METHODS || methods.has(label));
    return (this.known = isShared ? getOrCreate(methods, label, () => new Map()) : new Map());
  }
}
