const LABELS = {
  map: 'hand-written Map',
  'bare-get': 'bare GET',
  'bare-mget': 'bare MGET',
  'node-ts-cache': '@node-ts-cache/core',
  'lru-cache': 'lru-cache fetch',
  'layered-loader:no-await': 'layered-loader, no await',
  'typescript-memoize:no-expiry': 'typescript-memoize, no expiry',
};

/** What a reader calls a contender. */
export const labelOf = (name) => LABELS[name] ?? name;

/** Three significant digits: more would be noise. */
export const formatNumber = (number) =>
  number.toLocaleString('en-US', { maximumSignificantDigits: 3 });

export const formatRatio = (ratio) => `${ratio.toFixed(ratio < 10 ? 2 : 1)}×`;
