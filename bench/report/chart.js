// The chart: a panel of bars for each comparison, and one for the hit ratios.
import { BASELINES, COMPARISONS } from '../cases.js';
import { median } from '../rounds.js';
import { formatNumber, labelOf } from './format.js';

const MARGIN = 20;
const PANEL = 430;
const LABEL = 190;
const BAR = 165;
const ROW = 19;
const TOP = 76;

// It brings its own background, so it reads even where the page's theme is not the system's.
const STYLE = `
  text { font: 12px system-ui, 'Segoe UI', Helvetica, Arial, sans-serif; fill: #1f2328 }
  .title { font-size: 16px } .heading { font-size: 13px } .title, .heading, .strong { font-weight: 600 }
  .page { fill: #fff } .ours { fill: #0969da } .peer { fill: #8c959f } .baseline { fill: #d4a72c }
  @media (prefers-color-scheme: dark) {
    text { fill: #e6edf3 } .page { fill: #0d1117 } .ours { fill: #58a6ff } .peer { fill: #6e7681 }
  }`;

const escape = (words) => words.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const text = (x, y, words, style = '', anchor = 'start') =>
  `<text x="${x}" y="${y}" class="${style}" text-anchor="${anchor}">${escape(words)}</text>`;
const box = (x, y, width, kind) =>
  `<rect x="${x}" y="${y - 11}" width="${width}" height="13" rx="2" class="${kind}"/>`;

function kindOf(name) {
  if (name === 'tiercache') return 'ours';
  return BASELINES.includes(name) ? 'baseline' : 'peer';
}

function speedPanel({ title }, figures) {
  const bars = Object.entries(figures).map(([name, rounds]) => {
    const value = 1e9 / median(rounds);
    const note = value >= 1e6 ? `${formatNumber(value / 1e6)} M` : `${formatNumber(value / 1e3)} k`;
    return { label: labelOf(name), kind: kindOf(name), value, note };
  });
  bars.sort((a, b) => b.value - a.value);
  return { title, bars, full: bars[0].value };
}

function hitRatioPanel(title, rows) {
  const bar = (label, kind, value) => ({ label, kind, value, note: `${value.toFixed(1)}%` });
  const bars = rows.flatMap(({ trace, tiercache, lruCache }) => [
    bar(`${trace}: tiercache`, 'ours', tiercache),
    bar(`${trace}: lru-cache`, 'peer', lruCache),
  ]);
  return { title, bars, full: 100 };
}

function drawPanel({ title, bars, full }, x, top) {
  const rows = bars.flatMap(({ label, kind, value, note }, index) => {
    const y = top + (index + 1) * ROW + 3;
    const width = Math.max(1, Math.round((BAR * value) / full));
    const style = kind === 'ours' ? 'strong' : '';
    return [
      text(x + LABEL, y, label, style, 'end'),
      box(x + LABEL + 8, y, width, kind),
      text(x + LABEL + width + 14, y, note, style),
    ];
  });
  return [text(x, top, title, 'heading'), ...rows];
}

/** `hitRatios` are the rows of the trace replay. */
export function chart(figures, hitRatios) {
  const half = Math.ceil(hitRatios.length / 2);
  const panels = [
    ...COMPARISONS.map((spec) => speedPanel(spec, figures[spec.name])),
    hitRatioPanel('Hit ratio of a bounded cache, by trace', hitRatios.slice(0, half)),
    hitRatioPanel('', hitRatios.slice(half)),
  ];
  const title = 'Calls per second, and hit ratios. Longer is better.';
  const legend = { ours: 'tiercache', peer: 'peer', baseline: 'hand-written baseline' };
  const parts = [
    text(MARGIN, 30, title, 'title'),
    text(MARGIN, 48, 'Each panel of calls has its own scale.'),
    ...Object.entries(legend).flatMap(([kind, words], index) => {
      const x = MARGIN + PANEL + 110 + index * 85;
      return [box(x, 30, 13, kind), text(x + 18, 30, words)];
    }),
  ];
  let top = TOP;
  for (let first = 0; first < panels.length; first += 2) {
    const pair = panels.slice(first, first + 2);
    parts.push(...pair.flatMap((panel, column) => drawPanel(panel, MARGIN + column * PANEL, top)));
    top += (Math.max(...pair.map(({ bars }) => bars.length)) + 2) * ROW;
  }
  const [width, height] = [2 * (MARGIN + PANEL), top - ROW];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">`,
    `<title>${title}</title>`,
    `<style>${STYLE}</style>`,
    `<rect width="${width}" height="${height}" rx="8" class="page"/>`,
    ...parts,
    '</svg>\n',
  ].join('\n');
}
