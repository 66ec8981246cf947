import { once } from 'node:events';
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import { cacheMiddleware } from 'memshare/http';
import { createTestCache } from 'memshare/testing';
import { expect, it, onTestFinished } from 'vitest';
import { until } from './harness.js';

async function serve(handler, options = {}) {
  const cache = createTestCache();
  const cached = cacheMiddleware(cache, { tenant: () => 'acme', ttl: 60_000, ...options });
  let calls = 0;
  const server = http2.createServer((request, response) =>
    cached(request, response, () => handler(request, response, String(++calls))),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const session = http2.connect(`http://127.0.0.1:${server.address().port}`);
  onTestFinished(() => {
    session.close();
    server.close();
  });
  const bodyOf = (headers = {}, body = undefined) => {
    const stream = session.request(headers, { endStream: body === undefined });
    return text(body === undefined ? stream : stream.end(body));
  };
  return { bodyOf, cache };
}

const counting = (request, response, call) => response.end(call);

it('neither reads nor fills the cache for a body of no stated length', async () => {
  const { bodyOf } = await serve(counting);
  const bodies = [await bodyOf({}, 'a'), await bodyOf(), await bodyOf({}, 'a'), await bodyOf()];
  expect(bodies).toEqual(['1', '2', '3', '2']);
});

it('keeps apart requests whose Host or scheme differs from the rest', async () => {
  const { bodyOf } = await serve(counting);
  const bodies = [];
  for (const more of [{ host: 'other.test' }, { ':scheme': 'https' }, {}, { host: 'shop.test' }]) {
    bodies.push(await bodyOf({ ':authority': 'shop.test', ...more }));
  }
  expect(bodies).toEqual(['1', '2', '3', '3']);
});

it('stores no response with a trailer', async () => {
  const { bodyOf } = await serve((request, response, call) => {
    response.setTrailer('x-sum', call);
    response.end(call);
  });
  expect([await bodyOf(), await bodyOf()]).toEqual(['1', '2']);
});

it.each([304, 503])('sends the stored response in place of a %d', async (status) => {
  const handler = (request, response, call) => {
    response.statusCode = call === '1' ? 200 : status;
    response.setHeader('etag', '"a"');
    response.end(call);
  };
  const { bodyOf, cache } = await serve(handler, { staleIfError: 1000 });
  await bodyOf();
  cache.advance(60_000);
  expect([await bodyOf(), await bodyOf()]).toEqual(['1', '1']);
});

it('refreshes a stale response', async () => {
  const { bodyOf, cache } = await serve(counting, { staleWhileRevalidate: 1000 });
  await bodyOf();
  cache.advance(60_000);
  const sets = cache.stats().sets;
  expect(await bodyOf()).toBe('1');
  await until(() => cache.stats().sets === sets + 2);
  expect(await bodyOf({ 'cache-control': 'only-if-cached' })).toBe('2');
});
