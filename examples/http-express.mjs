// Two shops share one response cache in front of an Express app.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import express from 'express';
import { Memshare } from 'memshare';
import { cacheMiddleware } from 'memshare/http';

const prices = new Map([
  ['acme', 10],
  ['globex', 20],
]);
let reads = 0;

const cache = new Memshare({ capacity: '64MiB', tenants: { acme: { reserved: '16MiB' } } });
const tenant = ({ params }) => (prices.has(params.shop) ? params.shop : undefined);

const app = express();
app.use('/:shop', cacheMiddleware(cache, { tenant }));
app.get('/:shop/price', (request, response) => {
  reads++;
  response.set({
    'Cache-Control': 'max-age=60, stale-while-revalidate=600',
    'Cache-Tag': 'prices',
  });
  response.json(prices.get(request.params.shop));
});
app.put('/:shop/price', express.text(), (request, response) => {
  prices.set(request.params.shop, Number(request.body));
  response.sendStatus(204);
});

const server = app.listen(0, '127.0.0.1');
await once(server, 'listening');

async function send(path, init) {
  const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`, init);
  console.log(init?.method ?? 'GET', path, '->', response.headers.get('cache-status'));
  return response.text();
}

// Three requests, one read.
const crowd = await Promise.all([1, 2, 3].map(() => send('/acme/price')));
assert.deepEqual(crowd, ['10', '10', '10']);
assert.equal(reads, 1);

// A write removes its own URL, and leaves the other shop's.
assert.equal(await send('/globex/price'), '20');
await send('/acme/price', { method: 'PUT', body: '12' });
assert.equal(await send('/acme/price'), '12');
assert.equal(await send('/globex/price'), '20');
assert.equal(reads, 3);

// A change that comes another way purges the pages that it touches, by their tag.
prices.set('globex', 25);
cache.invalidateTag('globex', 'prices');
assert.equal(await send('/globex/price'), '25');

server.close();
cache.close();
