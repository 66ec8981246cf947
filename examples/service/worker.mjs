// One worker: a Fastify app whose cache has a tenant for each customer.
import cluster from 'node:cluster';
import fastify from 'fastify';
import { Memshare } from 'memshare';
import { clusterBus } from 'memshare/bus';
import { registerPromClient } from 'memshare/metrics';
import client from 'prom-client';
import { CUSTOMERS, openDatabase } from './database.mjs';

const { DATA_DIRECTORY, HOST, PORT = 3000, TTL_MS = 60_000 } = process.env;
const database = openDatabase(DATA_DIRECTORY);
const app = fastify({ logger: { level: 'warn', stream: process.stderr } });

const bus = clusterBus({ onError: (error) => app.log.error(error) });
// Each worker has this much, so the service needs it once for each.
const cache = new Memshare({
  capacity: '64MiB',
  tenantDefaults: { limit: '8MiB' },
  tenants: { acme: { reserved: '8MiB', limit: '32MiB' } },
  bus,
});

// Naming the tenants gives them the same labels in every worker.
registerPromClient(cache, client, { tenants: CUSTOMERS });
// In a worker, this answers the primary's requests for metrics.
new client.AggregatorRegistry();

/** While the database is down, values up to an hour old are served in place of an error. */
const LIFETIME = {
  ttl: Number(TTL_MS),
  staleWhileRevalidate: 10_000,
  staleIfError: 3_600_000,
  timeout: 2000,
};

// A real service would take the customer from the client's credentials.
app.decorateRequest('cache', null);
app.addHook('onRequest', async (request, reply) => {
  const { customer } = request.params;
  if (!CUSTOMERS.includes(customer)) return reply.code(404).send({ error: 'Not Found' });
  request.cache = cache.tenant(customer);
  reply.header('X-Worker', cluster.worker.id);
});

app.get('/:customer/products', ({ cache, params: { customer } }) => {
  const load = ({ signal }) => database.listProducts(customer, signal);
  return cache.fetch('products', load, { ...LIFETIME, tags: ['product lists'] });
});

const PRODUCT = '/:customer/products/:id(^\\d{1,9}$)';

app.get(PRODUCT, async ({ cache, params: { customer, id } }, reply) => {
  const load = ({ signal }) => database.readProduct(customer, id, signal);
  const product = await cache.fetch(`product ${id}`, load, {
    ...LIFETIME,
    tags: [`product ${id}`],
  });
  return product ?? reply.code(404).send({ error: 'Not Found' });
});

const body = { type: 'object', required: ['price'], properties: { price: { type: 'number' } } };
app.put(PRODUCT, { schema: { body } }, async ({ cache, params: { customer, id }, body }) => {
  const product = { id, price: body.price };
  // Write first, and then invalidate: a load that overlaps the write is not stored.
  await database.writeProduct(customer, product);
  cache.invalidateTag(`product ${id}`);
  cache.invalidateTag('product lists');
  await bus.flush();
  return product;
});

async function stop() {
  // Finish the requests under way, send their removals, and only then let go of the primary.
  await app.close();
  await bus.flush().catch((error) => app.log.error(error));
  cache.close();
  cluster.worker.disconnect();
}

await bus.ready();
await app.listen({ host: HOST, port: Number(PORT) });

// Ctrl-C signals the workers as well as the primary, so two signals may come.
let stopping;
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => (stopping ??= stop()));
