/**
 * What `memshare/next` is in the Edge runtime, which has none of Node's modules. Next.js bundles the handlers
 * into each piece of edge code, such as `middleware.js`. But `next start` gives that code the server's own
 * `cacheHandler`, so these only have to load. They store nothing.
 */
import type { CacheHandlerClass, UseCacheHandler } from './types.js';

const nothing = (): Promise<undefined> => Promise.resolve(undefined);

export function createCacheHandler(): CacheHandlerClass {
  return class {
    get = (): Promise<null> => Promise.resolve(null);
    set = nothing;
    revalidateTag = nothing;
    resetRequestCache(): void {}
  };
}

export function createUseCacheHandler(): UseCacheHandler {
  return {
    get: nothing,
    set: nothing,
    refreshTags: nothing,
    getExpiration: () => Promise.resolve(0),
    updateTags: nothing,
  };
}
