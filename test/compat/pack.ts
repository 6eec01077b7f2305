// Packs the package once, for every test of the matrix.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';
import { ROOT } from '../../scripts/setup.mjs';

export default function pack(project: TestProject) {
  const workspace = mkdtempSync(join(tmpdir(), 'tiercache-compat-'));
  execFileSync('npm', ['pack', '--pack-destination', workspace], {
    cwd: ROOT,
    stdio: 'pipe',
  });
  project.provide('tarball', join(workspace, readdirSync(workspace)[0]));
  project.provide('workspace', workspace);
  return () => rmSync(workspace, { recursive: true, force: true });
}
