import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import type { ITrace } from './synthetic.js';

const TRACE_FILE = /\.(txt|trace)(\.gz)?$|\.gz$/;
const DEFAULT_MAX = 1000;

/** The traces in `folder`. Their sizes come from its README, or else are `otherMax`. */
export function readTraces(folder: string, otherMax = DEFAULT_MAX): ITrace[] {
  const sizes = readSizes(join(folder, 'README.md'));
  const files = readdirSync(folder).filter((file) => TRACE_FILE.test(file));
  if (files.length === 0) throw new Error(`${folder} holds no .txt, .trace or .gz file`);
  return files.sort().map((file) => {
    const name = file.replace(TRACE_FILE, '');
    const bytes = readFileSync(join(folder, file));
    const lines = (file.endsWith('.gz') ? gunzipSync(bytes) : bytes).toString().split(/\r?\n/);
    const keys = lines.filter((line) => line !== '');
    if (keys.length === 0) throw new Error(`${file} holds no keys`);
    return { name, max: sizes.get(name) ?? otherMax, keys };
  });
}

/** Reads a Markdown table that names traces in its first column and has a column `max`. */
function readSizes(readme: string): Map<string, number> {
  const sizes = new Map<string, number>();
  if (!existsSync(readme)) return sizes;
  let column = -1;
  for (const line of readFileSync(readme, 'utf8').split('\n')) {
    const cells = line.split('|').map((cell) => cell.replace(/[`,]/g, '').trim());
    if (cells.includes('max')) column = cells.indexOf('max');
    else if (cells.length === 1) column = -1;
    else if (Number(cells[column]) > 0) {
      sizes.set(cells[1].replace(TRACE_FILE, ''), Number(cells[column]));
    }
  }
  return sizes;
}
