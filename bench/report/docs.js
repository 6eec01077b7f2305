import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CASES } from '../cases.js';
import { ROOT } from '../paths.js';
import { chart } from './chart.js';
import { resultsMarkdown } from './markdown.js';

const PAGE = join(ROOT, 'docs', 'performance.md');
const CHART = join(ROOT, 'docs', 'performance.svg');
const GENERATED = /(?<=<!-- results:start -->)[^]*(?=<!-- results:end -->)/;

/** The rows of the trace replay, for the traces in `folder` or else generated ones. */
export function replayTraces(folder) {
  const args = ['--import', 'tsx', 'bench/traces/replay.ts', '--json', ...(folder ? [folder] : [])];
  return JSON.parse(execFileSync(process.execPath, args, { cwd: ROOT, stdio: 'pipe' }));
}

/** Rewrites the page between its markers, and the chart. */
export async function writeDocs(results, hitRatios) {
  const partial = CASES.find(({ name, contenders }) =>
    contenders.some((contender) => !results.figures[name]?.[contender]),
  );
  if (partial) throw new Error(`--write needs a full run, and this one lacks ${partial.name}`);
  const page = readFileSync(PAGE, 'utf8');
  if (!GENERATED.test(page)) throw new Error(`${PAGE} lacks its results:start and :end markers`);

  const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'bench', 'package.json'), 'utf8'));
  const updated = page.replace(
    GENERATED,
    () => `\n\n${resultsMarkdown(results, dependencies)}\n\n`,
  );
  const { format, resolveConfig } = await import('prettier');
  writeFileSync(PAGE, await format(updated, { ...(await resolveConfig(PAGE)), filepath: PAGE }));
  writeFileSync(CHART, chart(results.figures, hitRatios));
  console.log(`Wrote ${PAGE} and ${CHART}.`);
}
