// The adapters describe each library in types of their own. The real library must fit them.
import { metrics } from '@opentelemetry/api';
import { Cacheable } from 'cacheable';
import { Cluster, Redis } from 'ioredis';
import { Keyv as Keyv5, type KeyvStoreAdapter } from 'keyv';
import { Keyv as Keyv6 } from 'keyv6';
import { Memshare } from 'memshare';
import { postgresBus, redisBus } from 'memshare/bus';
import { KeyvMemshare } from 'memshare/keyv';
import { registerOpenTelemetry, registerPromClient } from 'memshare/metrics';
import { Pool } from 'pg';
import * as client from 'prom-client';
import { createRedisTier } from 'memshare/redis';
import { createClient, createCluster } from 'redis';
import * as redis6 from 'redis6';
import memshareDriver from 'memshare/unstorage';
import { createStorage } from 'unstorage';

const cache = new Memshare<{ name: string }>({ capacity: '1MiB' });

const store = new KeyvMemshare(cache) satisfies KeyvStoreAdapter;
new Keyv5(store, { namespace: 'users' });
new Keyv5({ store });
new Keyv6(store, { namespace: 'users' });
new Keyv6({ store });
new Cacheable({ primary: store });

createStorage({ driver: memshareDriver({ cache }) }).mount('a', memshareDriver({ capacity: 1e6 }));

registerOpenTelemetry(cache, metrics.getMeter('memshare'));
registerPromClient(cache, client, { registry: new client.Registry() });
registerPromClient(cache, client, {
  registry: new client.Registry<client.OpenMetricsContentType>(),
});

// @ts-expect-error A registry is not the module.
registerPromClient(cache, client.register);
// @ts-expect-error A provider is not a meter.
registerOpenTelemetry(cache, metrics.getMeterProvider());

declare const url: string;
void createRedisTier(cache, createClient({ url }));
void createRedisTier(cache, createCluster({ rootNodes: [{ url }] }));
// @ts-expect-error An address is not a client.
void createRedisTier(cache, url);
void createRedisTier(cache, redis6.createClient({ url }));
void createRedisTier(cache, redis6.createCluster({ rootNodes: [{ url }] }));

redisBus(createClient({ url }));
redisBus(createCluster({ rootNodes: [{ url }] }));
redisBus(redis6.createClient({ url }));
redisBus(new Redis(url));
redisBus(new Cluster([url]));
postgresBus(new Pool());
// @ts-expect-error An address is not a client.
redisBus(url);
// @ts-expect-error Nor is it a pool.
postgresBus(url);
