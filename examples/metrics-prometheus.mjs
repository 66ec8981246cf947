// A /metrics endpoint for Prometheus, with a label for two tenants and one series for the rest.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Memshare } from 'memshare';
import { registerPromClient } from 'memshare/metrics';
import client from 'prom-client';

const cache = new Memshare({ capacity: '16MiB' });
registerPromClient(cache, client, { maxTenantLabels: 2, tenants: ['acme', 'search'] });

const server = createServer(async (request, response) => {
  response.setHeader('Content-Type', client.register.contentType);
  response.end(await client.register.metrics());
});
await once(server.listen(0, '127.0.0.1'), 'listening');

for (const tenant of ['acme', 'search', 'trial-1', 'trial-2']) cache.set(tenant, 'key', 'value');

const response = await fetch(`http://127.0.0.1:${server.address().port}/metrics`);
const lines = (await response.text()).match(/^memshare_tenant_entries.*/gm);
server.close();

assert.deepEqual(lines, [
  'memshare_tenant_entries{tenant="acme"} 1',
  'memshare_tenant_entries{tenant="search"} 1',
  'memshare_tenant_entries{overflow="true"} 2',
]);
console.log(lines.join('\n'));
