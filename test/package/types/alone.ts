// Must compile where nothing is installed but the package and Node's types.
import { Memshare } from 'memshare';
import { cacheHandler } from 'memshare/http';
import { KeyvMemshare } from 'memshare/keyv';
import { createMemcachedServer } from 'memshare/memcached';
import type { MetricsOptions } from 'memshare/metrics';
import { createTestCache } from 'memshare/testing';

const cache: Memshare<string> = createTestCache<string>();
export const value: string | undefined = cache.get('acme', 'key');
export const store = new KeyvMemshare(cache);
export const server = createMemcachedServer(cache, { tenant: 'acme' });
export const handler = cacheHandler(cache, { tenant: () => 'acme' }, () => new Response());
export const options: MetricsOptions = { maxTenantLabels: 10 };

// @ts-expect-error A capacity is required.
new Memshare({});
