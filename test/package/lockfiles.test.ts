import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../../scripts/setup.mjs';

function lockfilesIn(folder: string): string[] {
  return readdirSync(join(ROOT, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.name === 'package-lock.json') return [path];
    return entry.isDirectory() && !/^(\.|node_modules$)/.test(entry.name) ? lockfilesIn(path) : [];
  });
}

// An address would tie every install to the registry or mirror of whoever wrote the file.
test.each(lockfilesIn(''))('%s records no registry address', (path) => {
  expect(readFileSync(join(ROOT, path), 'utf8').match(/"resolved": "http.*/)?.[0]).toBeUndefined();
});
