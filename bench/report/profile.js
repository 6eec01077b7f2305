import { readFileSync } from 'node:fs';
import { basename } from 'node:path';

const SHOWN = 25;

/** The functions with the most samples of their own in a `.cpuprofile`. */
export function profileLines(file) {
  const { nodes, samples } = JSON.parse(readFileSync(file, 'utf8'));
  const places = new Map(
    nodes.map(({ id, callFrame: { functionName, url, lineNumber } }) => [
      id,
      `${functionName || '(anonymous)'} ${url && `${basename(url)}:${lineNumber + 1}`}`,
    ]),
  );
  const counts = new Map();
  for (const id of samples) counts.set(places.get(id), (counts.get(places.get(id)) ?? 0) + 1);
  const rows = [...counts]
    .sort(([, a], [, b]) => b - a)
    .slice(0, SHOWN)
    .map(
      ([place, count]) => `${((100 * count) / samples.length).toFixed(1).padStart(6)}%  ${place}`,
    );
  return [`Self time, from ${file}; an inlined function may count as its caller:`, ...rows].join(
    '\n',
  );
}
