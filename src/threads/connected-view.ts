import type { FetchOptions, Loader, SetOptions, TenantStats, TenantView } from '../index.js';
import type { ConnectedCache } from './connected-cache.js';

/** One tenant's part of a {@link ConnectedCache}: its methods, less the tenant, and no way to another. */
export interface ConnectedView<V = unknown> extends Pick<
  TenantView<V>,
  'id' | 'get' | 'getFrozen' | 'peek' | 'has' | 'remainingTtl' | 'fetch'
> {
  /** See {@link ConnectedCache.set}. */
  set(key: string, value: V | undefined, options?: SetOptions): Promise<boolean>;
  /** See {@link ConnectedCache.delete}. */
  delete(key: string): Promise<boolean>;
  /** See {@link ConnectedCache.touch}. */
  touch(key: string, ttl: number): Promise<boolean>;
  /** Removes this tenant's entries. */
  clear(): Promise<void>;
  /** See {@link ConnectedCache.invalidateTag}. */
  invalidateTag(tag: string): Promise<void>;
  /** This tenant's figures. */
  stats(): Promise<TenantStats>;
}

export function connectedViewOf<V>(cache: ConnectedCache<V>, id: string): ConnectedView<V> {
  return Object.freeze<ConnectedView<V>>({
    id,
    get: (key) => cache.get(id, key),
    getFrozen: (key) => cache.getFrozen(id, key),
    peek: (key) => cache.peek(id, key),
    has: (key) => cache.has(id, key),
    remainingTtl: (key) => cache.remainingTtl(id, key),
    set: (key, value, options) => cache.set(id, key, value, options),
    delete: (key) => cache.delete(id, key),
    touch: (key, ttl) => cache.touch(id, key, ttl),
    clear: () => cache.clear(id),
    invalidateTag: (tag) => cache.invalidateTag(id, tag),
    fetch: (key: string, loader: Loader<never>, options?: FetchOptions) =>
      cache.fetch(id, key, loader, options),
    stats: () => cache.stats(id),
  });
}
