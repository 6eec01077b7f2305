// What a great many entries cost, through a decorated method.
import assert from 'node:assert/strict';
import { createService, makeIds } from './service.js';

const STEP = 1000;

/** Asks for `count` ids, which only the cache keeps. Returns the milliseconds in the calls. */
async function visit(service, first, count) {
  let elapsed = 0;
  for (let done = 0; done < count; done += STEP) {
    const ids = makeIds(first + done, STEP);
    const start = performance.now();
    await service.run(ids, 0, STEP);
    elapsed += performance.now() - start;
  }
  return elapsed;
}

/** Nanoseconds for each call to fill a cache, read it all, and load as many entries again. */
export async function growth(spec) {
  const { entries } = spec;
  await visit(await createService({ ...spec, max: 10 * STEP }), 0, 50 * STEP);
  const service = await createService(spec);
  return async () => {
    let elapsed = 0;
    for (const first of [0, 0, entries]) elapsed += await visit(service, first, entries);
    assert.equal(service.loads, 2 * entries, 'Wrong number of loads');
    return (elapsed * 1e6) / (3 * entries);
  };
}

function bytesInUse() {
  // The second collection frees the buffers that the first one found.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** What one flat copy of a key takes. */
function bytesOfKey() {
  const keys = new Array(100 * STEP).fill('');
  const [id] = makeIds(0, 1);
  const text = Buffer.from(`Users0:find0:${JSON.stringify([id])}`);
  const before = bytesInUse();
  for (let i = 0; i < keys.length; i++) keys[i] = text.toString();
  return (bytesInUse() - before) / keys.length;
}

/** Bytes for each entry, less one copy of its key. All entries share one value. */
export async function heap(spec) {
  const { entries, loads } = spec;
  const keyBytes = bytesOfKey();
  const value = {};
  const before = bytesInUse();
  const service = await createService(spec, () => value);
  return async () => {
    for (let first = 0; first < loads; first += STEP) {
      for (const id of makeIds(first, STEP)) {
        // The second call fills any table that only hits use.
        assert.equal(await service.call(id), value);
        assert.equal(await service.call(id), value);
      }
    }
    const bytes = bytesInUse() - before;
    assert.equal(service.loads, loads, 'Wrong number of loads');
    return bytes / entries - keyBytes;
  };
}
