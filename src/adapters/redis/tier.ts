/** The public methods of a tier, which check their arguments and delegate to the store. */
import type { Fetched, FetchOptions, Loader, Memshare } from '../../index.js';
import { checkFunction, checkKey, checkMethods, checkString } from '../../support/checks.js';
import { Reporter } from '../../support/reporter.js';
import { checkFetchOptions, checkSetOptions, resolveSettings } from './options.js';
import { Store } from './store.js';
import type { RedisTier, RedisTierClient, RedisTierOptions, RedisTierView } from './types.js';

const NO_OPTIONS: FetchOptions = Object.freeze({});

/**
 * Puts `cache` in front of Redis. The tier opens one connection of its own to the server, or to each
 * master of a cluster, and rejects if it can open none.
 */
export async function createRedisTier<V>(
  cache: Memshare<V>,
  client: RedisTierClient,
  options: RedisTierOptions = {},
): Promise<RedisTier<V>> {
  checkMethods('cache', cache, ['get', 'fetch', 'invalidateTag', 'serialize'], 'a Memshare');
  const settings = resolveSettings(options);
  const reporter = new Reporter(settings.onError, 'The Redis tier', 'MEMSHARE_REDIS_FAILED');
  const store = new Store(cache, client, settings, reporter.report);
  const { connection } = store;
  await connection.open();

  function checkTenant(tenant: string): void {
    checkString('tenant', tenant);
    connection.checkOpen();
  }

  function checkCall(tenant: string, key: string): void {
    checkTenant(tenant);
    checkKey(key);
  }

  const tier: RedisTier<V> = {
    async get(tenant, key) {
      checkCall(tenant, key);
      const copy = store.getLocal(tenant, key);
      if (copy !== undefined) return copy;
      const found = await store.getRemote(tenant, key);
      return found.kind === 'value' ? found.take() : undefined;
    },
    async set(tenant, key, value, options = {}) {
      checkCall(tenant, key);
      checkSetOptions(options);
      const { ttl = Infinity } = options;
      const isStored = value !== undefined && ttl > 0;
      await (isStored ? store.set(tenant, key, value, ttl) : store.delete(tenant, key));
      return isStored;
    },
    async delete(tenant, key) {
      checkCall(tenant, key);
      return store.delete(tenant, key);
    },
    async clear(tenant) {
      checkTenant(tenant);
      return store.clear(tenant);
    },
    async fetch<R extends V | undefined>(
      tenant: string,
      key: string,
      loader: Loader<R>,
      options: FetchOptions = NO_OPTIONS,
    ) {
      checkCall(tenant, key);
      checkFunction('loader', loader);
      if (options !== NO_OPTIONS) checkFetchOptions(options);
      if (options.signal?.aborted) throw options.signal.reason;
      const copy = options.forceRefresh ? undefined : store.getLocal(tenant, key);
      const value = copy === undefined ? store.loads.fetch(tenant, key, loader, options) : copy;
      return value as Fetched<V, R> | Promise<Fetched<V, R>>;
    },
    tenant<T>(id: string) {
      checkTenant(id);
      return viewOf(tier as unknown as RedisTier<T>, id);
    },
    stats: () => ({ ...store.counts, errors: reporter.count, tracking: connection.isInTouch }),
    close: () => store.close(),
  };
  return tier;
}

function viewOf<V>(tier: RedisTier<V>, id: string): RedisTierView<V> {
  return Object.freeze<RedisTierView<V>>({
    id,
    get: (key) => tier.get(id, key),
    set: (key, value, options) => tier.set(id, key, value, options),
    delete: (key) => tier.delete(id, key),
    clear: () => tier.clear(id),
    fetch: (key, loader, options) => tier.fetch(id, key, loader, options),
  });
}
