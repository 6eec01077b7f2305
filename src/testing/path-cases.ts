// What must hold for writes through either set of methods. Every read goes through both.
import { falsyValues, oddKeys, plainValues, richValues } from './samples.js';
import { missing, type Entries, type Path, type Subject } from './subject.js';
import type { IConformanceOptions } from './types.js';

/** A case that is run once for each path. */
export type PathCase = (subject: Subject, path: Path) => Promise<void>;

/** A server that counts whole seconds may keep a one-second entry for up to three. */
const EXPIRY = { firstLookMs: 1050, laterLooks: 9, betweenLooksMs: 250 };
const FORTY_DAYS = 40 * 86_400;

const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

function roundTrip(samples: () => Entries): PathCase {
  return async (subject, path) => {
    const entries = samples();
    await subject.write(entries, undefined, path);
    await subject.expect(entries, 'after a write');
  };
}

const keepsOddKeysApart: PathCase = async (subject, path) => {
  const entries = oddKeys();
  const deletes = missing(entries.map(([key]) => key));
  await roundTrip(oddKeys)(subject, path);
  const everyOther = deletes.filter((_, index) => index % 2 === 1);
  await subject.write(everyOther, undefined, path);
  const left = entries.map((entry, index) => (index % 2 === 1 ? deletes[index] : entry));
  await subject.expect(left, 'after every other key was deleted');
  await subject.write(deletes, undefined, path);
  await subject.expect(deletes, 'after a delete');
};

const overwritesAndDeletes: PathCase = async (subject, path) => {
  await subject.write(Object.entries({ kept: 1, changed: { a: 1 }, deleted: 1 }), undefined, path);
  const changes = Object.entries({
    changed: { b: 2 },
    deleted: undefined,
    absent: undefined,
    new: 2,
  });
  await subject.write(changes, { ttl: 60 }, path);
  await subject.expect([['kept', 1], ...changes], 'after writes mixed with deletes');
};

const honoursLifetimes: PathCase = async (subject, path) => {
  const lasting = {
    minute: { ttl: 60 },
    days: { ttl: FORTY_DAYS },
    forever: { isCachedForever: true },
  };
  const brief = ['brief', 'shortened'];
  await subject.write([['shortened', 'old']], { ttl: 60 }, path);
  const all: Entries = [...brief, ...Object.keys(lasting)].map((key) => [key, 'brief']);
  await subject.write(all, { ttl: 1 }, path);
  for (const [key, options] of Object.entries(lasting)) {
    await subject.write([[key, 'lasting']], options, path);
  }
  await sleep(EXPIRY.firstLookMs);
  for (let look = 0; look < EXPIRY.laterLooks; look++) {
    if ((await subject.read(brief, path)).every((value) => value === undefined)) break;
    await sleep(EXPIRY.betweenLooksMs);
  }
  await subject.expect(missing(brief), 'after its ttl of 1 second');
  const survivors: Entries = Object.keys(lasting).map((key) => [key, 'lasting']);
  await subject.expect(survivors, 'within the lifetime of its last write');
};

/** The cases for one path, by name. */
export function pathCases(options: IConformanceOptions): Record<string, PathCase> {
  return {
    'falsy values, and text that looks like JSON, come back': roundTrip(falsyValues),
    'JSON data and whole entries come back': roundTrip(plainValues),
    ...(options.richValues !== false && { 'rich values keep their types': roundTrip(richValues) }),
    'odd keys work and stay apart': keepsOddKeysApart,
    'a write replaces, and undefined deletes': overwritesAndDeletes,
    ...(options.lifetimes !== false && { 'an entry lives for its ttl': honoursLifetimes }),
  };
}
