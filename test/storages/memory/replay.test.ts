import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, it, onTestFinished } from 'vitest';

const replay = (...args: string[]) =>
  spawnSync(process.execPath, ['--import', 'tsx', 'bench/traces/replay.ts', ...args], {
    encoding: 'utf8',
  });

it("replays a folder at its README's sizes, or else at --max", () => {
  const folder = mkdtempSync(join(tmpdir(), 'tiercache-traces-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'README.md'), '| Trace | max |\n|---|---|\n| listed | 2 |\n');
  writeFileSync(join(folder, 'listed.txt.gz'), gzipSync('a\nb\na\nb\n'));
  writeFileSync(join(folder, 'other.txt'), 'a\r\nb\r\na\r\na');
  expect(JSON.parse(replay(folder, '--json', '--max', '1').stdout)).toEqual([
    { trace: 'listed', max: 2, requests: 4, tiercache: 50, lruCache: 50 },
    { trace: 'other', max: 1, requests: 4, tiercache: 25, lruCache: 25 },
  ]);
});

it('names a bad flag', () => {
  const { status, stderr } = replay('--max', 'many');
  expect([status, stderr]).toEqual([1, expect.stringContaining('--max must be')]);
});
