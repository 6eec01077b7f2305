import { invalidOption } from '../support/errors.js';
import { pathCases } from './path-cases.js';
import { storageCases, type StorageCase } from './storage-cases.js';
import { Subject } from './subject.js';
import type { IConformanceCase, IConformanceOptions, StorageFactory } from './types.js';

export type {
  IConformanceCase,
  IConformanceOptions,
  IForeignData,
  StorageFactory,
} from './types.js';

/**
 * The checks that a storage must pass, as named cases for any test runner. A case for methods that
 * the storage lacks passes. The cases call `clear()` and share key names: give them a backend that
 * holds nothing you need, and run them one at a time unless each storage has data of its own.
 *
 * @example
 * for (const { name, run } of storageConformance(() => new MyStorage())) test(name, run);
 */
export function storageConformance(
  makeStorage: StorageFactory,
  options: IConformanceOptions = {},
): IConformanceCase[] {
  if (typeof makeStorage !== 'function') {
    throw invalidOption('makeStorage', 'a function that returns a storage', makeStorage);
  }
  const cases = storageCases(options);
  for (const path of ['single', 'batch'] as const) {
    for (const [name, body] of Object.entries(pathCases(options))) {
      cases[`${path}: ${name}`] = async (subject) => {
        if (subject.paths.includes(path)) await body(subject, path);
      };
    }
  }
  return Object.entries(cases).map(([name, body]) => ({ name, run: () => run(body, makeStorage) }));
}

async function run(body: StorageCase, makeStorage: StorageFactory): Promise<void> {
  const opened: Subject[] = [];
  const open = async (make = makeStorage): Promise<Subject> => {
    const subject = await Subject.open(make);
    opened.push(subject);
    return subject;
  };
  try {
    await body(await open(), open);
  } finally {
    // A failure to tidy up must not hide the case's own result.
    await Promise.allSettled(opened.map((subject) => subject.dispose()));
  }
}
