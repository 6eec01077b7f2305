// A key holds a method's arguments, and nothing of the request that its instance was made for.
import type { ModulesContainer } from '@nestjs/core';
import { isProvider } from '../decorators/cache-source.js';
import type { ICachedMethod } from '../decorators/method.js';
import { cachedMethodsOf, chainOf } from '../decorators/registry.js';
import { appCache } from './app-cache.js';
import { nameOf, providersOf, requestScopeOf, type Provider } from './provider-graph.js';

/** A warning for each request-scoped class whose methods may give one request another's answer. */
export function sharedEntryWarnings(modules: ModulesContainer): string[] {
  return providersOf(modules).flatMap((provider) => {
    // What a factory makes is known only if its token is the class.
    const type = provider.inject ? provider.token : provider.metatype;
    if (typeof type !== 'function') return [];
    const methods = methodsSharedByInstances(type.prototype);
    const scoped = methods.length > 0 && requestScopeOf(provider);
    if (!scoped) return [];
    return (
      `${type.name} is request-scoped${scoped === provider ? '' : ` through ${nameOf(scoped)}`}, ` +
      `but all requests share the entries of ${methods.join(', ')}, so one user can get ` +
      "another's answer. Put the user in the key: keyArgs(...args) { return [this.userId, " +
      "...args]; }. If the arguments alone decide the answer, say so with scope: 'class'."
    );
  });
}

/** The warning for a cache whose own provider is request-scoped, if it is. */
export function cachePerRequestWarning(cacheProvider: Provider): string | undefined {
  const scoped = requestScopeOf(cacheProvider);
  return (
    scoped &&
    `the factory of TierCacheModule.forRootAsync depends on ${nameOf(scoped)}, which is ` +
      'request-scoped, so each request gets a new cache that is never closed. Inject only ' +
      'singletons, and keep tenants apart with cache.namespace(name).'
  );
}

function methodsSharedByInstances(prototype: unknown): string[] {
  const names = new Set(chainOf(prototype).flatMap((holder) => Reflect.ownKeys(holder)));
  return [...names]
    .filter((it) => cachedMethodsOf(prototype, it).some(ignoresInstance))
    .map(String);
}

/** Whether neither the key nor the cache can depend on the instance, and no `scope` was chosen. */
function ignoresInstance({ options: { scope, key, keyArgs }, spec }: ICachedMethod): boolean {
  const picksOwnCache = isProvider(spec.cache) && spec.cache !== appCache;
  return !scope && !picksOwnCache && !/\bthis\b/.test(String(key ?? keyArgs));
}
