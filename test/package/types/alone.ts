// Must compile where nothing is installed but the package and Node's types.
import { Memshare, type TenantView } from 'memshare';
import { clusterBus } from 'memshare/bus';
import { cacheHandler } from 'memshare/http';
import { KeyvMemshare } from 'memshare/keyv';
import { createMemcachedServer } from 'memshare/memcached';
import type { MetricsOptions } from 'memshare/metrics';
import { createCacheHandler, createUseCacheHandler } from 'memshare/next';
import type { RedisTier } from 'memshare/redis';
import { createTestCache } from 'memshare/testing';
import { connect } from 'memshare/threads';
import memshareDriver from 'memshare/unstorage';

const cache: Memshare<string> = createTestCache<string>();
export const value: string | undefined = cache.get('acme', 'key');
export const store = new KeyvMemshare(cache);
export const server = createMemcachedServer(cache, { tenant: 'acme' });
export const handler = cacheHandler(cache, { tenant: () => 'acme' }, () => new Response());
export const options: MetricsOptions = { maxTenantLabels: 10 };

export const joined = new Memshare({ capacity: '1MiB', bus: clusterBus({ maxLag: 500 }) });

export const handlers = [
  createCacheHandler({ capacity: '1MiB' }),
  createUseCacheHandler({ cache }),
];

// @ts-expect-error A capacity is required.
new Memshare({});

export const drivers = [memshareDriver({ cache }), memshareDriver({ capacity: '1MiB', ttl: 60 })];
// @ts-expect-error A driver needs a cache or a capacity.
memshareDriver({ tenant: 'pages' });

// A cache with no type argument gives what its loader does. One with a type still gives that.
const untyped = new Memshare({ capacity: '1MiB' });
export const fetched: Promise<{ id: number }> = untyped.fetch('acme', 'k', async () => ({ id: 1 }));
export const viewed: Promise<number> = untyped.tenant('acme').fetch('k', () => 1);
export const batch: Promise<(number | undefined)[]> = untyped.fetchMany(
  'acme',
  ['k'],
  async () => new Map([['k', 1]]),
);
// @ts-expect-error The cache may hold a number.
export const narrowed: Promise<string> = untyped
  .tenant<string | number>('acme')
  .fetch('k', () => '');
export const widened: Memshare = cache;
export function generic<V>(typed: Memshare<V>, load: () => V): Promise<V> {
  return typed.fetch('acme', 'k', load);
}

const rows = new Memshare<{ list: number[]; at: Date }>({ capacity: '1MiB' });
export const anyRows: Memshare = rows;
export const anyView: TenantView = rows.tenant('acme');
export const at: Date | undefined = rows.getFrozen('acme', 'k')?.at;
// @ts-expect-error A frozen value is read-only at every depth.
rows.getFrozen('acme', 'k')?.list.push(1);
// @ts-expect-error So is one that is fetched frozen.
void untyped.fetch('acme', 'k', () => [1], { frozen: true }).then((list) => list.push(1));

export const read = (tier: RedisTier<string>): Promise<string | undefined> => tier.get('acme', 'k');
export const shared: Promise<string | undefined> = connect<string>('app').then((connected) =>
  connected.tenant('acme').get('k'),
);
