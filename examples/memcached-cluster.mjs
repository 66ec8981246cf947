// Cluster workers share the primary's cache through an ordinary memcached client.
import assert from 'node:assert/strict';
import cluster from 'node:cluster';
import { once } from 'node:events';
import { MemcacheClient } from 'memcache-client';
import { Memshare } from 'memshare';
import { createMemcachedServer } from 'memshare/memcached';

const WORKERS = 2;
const VISITS_EACH = 100;

if (cluster.isPrimary) {
  const cache = new Memshare({ capacity: '16MiB' });
  cache.set('web', 'greeting', 'héllo');
  cache.set('web', 'visits', '0');

  const server = createMemcachedServer(cache, { tenant: 'web' }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const env = { CACHE_ADDRESS: `127.0.0.1:${server.address().port}` };
  const exits = Array.from({ length: WORKERS }, () => once(cluster.fork(env), 'exit'));
  for (const [code] of await Promise.all(exits)) assert.equal(code, 0);

  // What a client wrote is a Buffer here.
  const visits = cache.get('web', 'visits').toString();
  assert.equal(visits, `${WORKERS * VISITS_EACH}`);
  console.log(`${WORKERS} workers counted ${visits} visits in one cache`);
  server.close();
  cache.close();
} else {
  const client = new MemcacheClient({ server: process.env.CACHE_ADDRESS });
  assert.equal((await client.get('greeting')).value, 'héllo');
  for (let i = 0; i < VISITS_EACH; i++) await client.incr('visits', 1);
  client.shutdown();
  cluster.worker.disconnect();
}
