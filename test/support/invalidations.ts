export const tags = ['t'];

/** Every way to invalidate the key 'key', when its entry has `tags`. */
export const invalidations = Object.entries({
  delete: (cache) => cache.deleteItem('key'),
  set: (cache) => cache.setItem('key', 'new'),
  clear: (cache) => cache.clear(),
  prefix: (cache) => cache.deleteByPrefix('ke'),
  tag: (cache) => cache.invalidateTags(tags),
});
