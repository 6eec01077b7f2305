// With Redis as the only tier, a call must not get a read or a load from before another process's invalidation,
// however late the message about that is.
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { useFleet } from '../servers/fleet.js';
import { gatedLoader } from '../support/gates.js';
import { invalidations, tags } from '../support/invalidations.js';
import { startProxy } from '../support/proxy.js';
import { hasRedis } from '../support/servers.js';
import { forms } from './setups.js';

describe.skipIf(!hasRedis).each(forms)('a late call of %s', (_, form) => {
  const fleet = useFleet();

  /** What a call gets that comes after `invalidate`, while a load that `end` ends is running. */
  async function lateAnswer(
    options,
    invalidate,
    { end = (slow) => slow.finish('old'), around = (_, load) => load, prepare = undefined } = {},
  ) {
    const [cache, other] = await fleet.two({ hasMemory: false });
    await prepare?.(cache);
    const [get, slow] = [form(cache, 'key', options), gatedLoader()];
    const early = get(around(cache, slow.load)).catch(() => undefined);
    await slow.started;
    // Whatever the loader has pinned so far is confirmed by now.
    await cache.getItem('round trip');
    await cache.storage.coordinator.catchUp();
    cache.messages.hold();
    await invalidate(other);
    const late = get(() => 'new');
    end(slow);
    return (await cache.messages.releaseAfter(Promise.all([early, late])))[1];
  }

  describe.each(invalidations)('after a %s', (_, invalidate) => {
    it.each([
      ['would be stored', { tags }],
      ['learns its tags', { tags: () => tags }],
      ['cacheIf rules out', { tags, cacheIf: () => false }],
    ])('does not get a load that %s', async (_, options) => {
      expect(await lateAnswer(options, invalidate)).toBe('new');
    });

    it('does not get the old value that covers a failed load', async () => {
      const options = { tags, staleIfError: '1h' };
      const prepare = async (cache) => {
        await form(cache, 'key', options)(() => 'old');
        await cache.expireItem('key');
      };
      const end = (slow) => slow.fail(new Error('the database is down'));
      expect(await lateAnswer(options, invalidate, { prepare, end })).toBe('new');
    });
  });

  it.each([true, false])(
    'does not get a load whose dependency went (cacheIf: %s)',
    async (keeps) => {
      const around = (cache, load) => () => cache.getOrSet('part', () => 1).then(load);
      const options = { dependencies: true, cacheIf: () => keeps };
      expect(await lateAnswer(options, (it) => it.deleteItem('part'), { around })).toBe('new');
    },
  );

  it.each(invalidations)('does not get what was read before a %s', async (name, invalidate) => {
    const proxy = await startProxy(fleet.server.port);
    onTestFinished(() => proxy.stop());
    const target = { ...fleet.server, port: proxy.port };
    const cache = await fleet.start({ hasMemory: false, target });
    const other = await fleet.start({ hasMemory: false });
    const get = form(cache, 'key', { tags: name === 'tag' ? tags : undefined });
    await get(() => 'old');
    proxy.hold('replies');
    const early = get(() => 'new');
    await proxy.whenHeld();
    await invalidate(other);
    const late = get(() => 'new');
    cache.messages.hold();
    proxy.release();
    expect((await cache.messages.releaseAfter(Promise.all([early, late])))[1]).toBe('new');
  });

  it('is counted once, though it has to read again', async () => {
    const proxy = await startProxy(fleet.server.port);
    onTestFinished(() => proxy.stop());
    const target = { ...fleet.server, port: proxy.port };
    const cache = await fleet.start({ hasMemory: false, target });
    const [get, onHit] = [form(cache, 'key'), vi.fn()];
    await get(() => 'value');
    cache.resetStats();
    cache.on('hit', onHit);
    proxy.hold('replies');
    const early = get(vi.fn());
    await proxy.whenHeld();
    const late = [get(vi.fn()), get(vi.fn())];
    proxy.release();
    await Promise.all([early, ...late]);
    expect(cache.stats()).toMatchObject({ hits: 3, misses: 0 });
    expect(cache.stats().deduplicated).toBeLessThan(3);
    expect(onHit).toHaveBeenCalledTimes(3);
  });

  it('shares a read that has not been sent', async () => {
    const cache = await fleet.start({ hasMemory: false });
    const get = form(cache, 'key');
    await get(() => 'value');
    cache.resetStats();
    await Promise.all(Array.from({ length: 20 }, () => get(vi.fn())));
    expect(cache.stats()).toMatchObject({ hits: 20, tiers: [{ hits: 1 }] });
  });

  it('shares a load that nobody has invalidated', async () => {
    const cache = await fleet.start({ hasMemory: false });
    const [get, slow, load] = [form(cache.namespace('n'), 'key', { tags }), gatedLoader(), vi.fn()];
    const early = get(slow.load);
    await slow.started;
    const late = Array.from({ length: 20 }, () => get(load));
    slow.finish('shared');
    expect(new Set(await Promise.all([early, ...late]))).toEqual(new Set(['shared']));
    expect(load).not.toHaveBeenCalled();
  });
});
