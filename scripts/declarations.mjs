// Writes the declarations in dist. Given sources, tsup has TypeScript emit them one file at a time,
// which is several times slower than to emit them at once and have tsup only bundle them.
import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build } from 'tsup';
import { ENTRIES } from './entries.mjs';

// An import would first search the whole compiler for the names that it exports.
const ts = createRequire(import.meta.url)('typescript');

function emitInto(outDir) {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const program = ts.createProgram(Object.values(ENTRIES), {
    ...ts.parseJsonConfigFileContent(config, ts.sys, '.').options,
    noEmit: false,
    // That is the job of `npm run typecheck`.
    noCheck: true,
    declaration: true,
    emitDeclarationOnly: true,
    rootDir: '.',
    outDir,
  });
  const { diagnostics } = program.emit();
  if (diagnostics.length > 0) {
    throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost({})));
  }
}

const folder = mkdtempSync(join(tmpdir(), 'tiercache-declarations-'));
try {
  emitInto(folder);
  const entry = Object.fromEntries(
    Object.entries(ENTRIES).map(([name, file]) => [
      name,
      join(folder, file.replace(/ts$/, 'd.ts')),
    ]),
  );
  await build({ config: false, entry, format: ['esm', 'cjs'], dts: { only: true }, silent: true });
} finally {
  rmSync(folder, { recursive: true });
}
