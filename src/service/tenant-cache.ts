// A strategy's methods find their namespace in `this[VIEW]`. Here that is a getter which asks for
// the tenant, so a method goes to the caller's namespace unless it is named below.
import { ExpirationStrategy } from '../strategy/expiration-strategy.js';
import { openRecord } from '../strategy/features/dependencies.js';
import { OUTER_VIEW, parseTags, VIEW, viewOf, type View } from '../strategy/view.js';
import { CacheError, invalidOption } from '../support/errors.js';
import { ignore } from '../support/maybe-async.js';

/** What names a tenant. `7` and `'7'` are the same one. */
export type Tenant = string | number | bigint;

/** These concern the whole cache, so they need no tenant. */
const OF_WHOLE_CACHE = ['namespace', 'on', 'stats', 'resetStats', 'health', 'close'] as const;
/** These give a promise without being async functions, so the getter's error would be thrown. */
const MUST_REJECT = ['getItem', 'getOrSet'] as const;

/** A cache whose calls go to the namespace of `root` that `tenant` names at the time. */
export function withTenants(root: ExpirationStrategy, tenant: () => unknown): ExpirationStrategy {
  const view = viewOf(root)!;
  const ofTenant = (view.ofTenant = (): View => view.nested(nameOf(tenant())));
  const base = ExpirationStrategy.prototype;
  const cache = Object.create(base, { [VIEW]: { get: ofTenant } }) as ExpirationStrategy;
  const define = (name: PropertyKey, value: unknown): unknown =>
    Object.defineProperty(cache, name, { value, writable: true, configurable: true });

  // Decorators go on from the root with `ofTenant`. Database changes and tracing stay there.
  define(OUTER_VIEW, () => view);
  for (const name of OF_WHOLE_CACHE) define(name, root[name].bind(root));
  for (const name of MUST_REJECT) {
    define(name, (...args: unknown[]): unknown => {
      try {
        return Reflect.apply(base[name], cache, args);
      } catch (error) {
        return Promise.reject(error);
      }
    });
  }
  // The root's tags are no fallback in a load: no tenant's `invalidateTags` would reach its entry.
  define('dependOnTags', (tags: readonly string[]): void =>
    openRecord() ? base.dependOnTags.call(cache, tags) : void parseTags(tags, 'tags'),
  );
  return cache;
}

function nameOf(tenant: unknown): string {
  if (typeof tenant === 'string' && tenant !== '') return tenant;
  if (typeof tenant === 'bigint' || Number.isFinite(tenant)) return String(tenant);
  if (tenant === undefined || tenant === null || tenant === '') {
    throw new CacheError(
      'tiercache: this call has no tenant, as the tenant option gave none. Outside a request, ' +
        'use cache.namespace(name), or run the call where the option finds one.',
      { operation: 'tenant' },
    );
  }
  if (tenant instanceof Promise) {
    // Its rejection would end the process, as nobody awaits it.
    tenant.catch(ignore);
    throw new TypeError(
      'tiercache: what the tenant option returns must be a string or a number, but is a promise. ' +
        'Look the tenant up before the call, and keep it in an AsyncLocalStorage.',
    );
  }
  // Every object would have the same name as text.
  throw invalidOption('what the tenant option returns', 'a string or a number', tenant);
}
