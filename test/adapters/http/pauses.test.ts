/** A pause of the event loop decides nothing. Fake timers cannot be late, so these tests block for real. */
import { randomBytes } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import compression from 'compression';
import express from 'express';
import { cacheMiddleware } from 'memshare/http';
import { createTestCache } from 'memshare/testing';
import { expect, it, vi } from 'vitest';
import { control, gate, listen, serve } from './harness.js';

const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/** Work that needs a few more turns of the event loop after a pause, as a reply from a database does. */
async function pauseAndFinish(ms) {
  block(ms);
  for (let turn = 0; turn < 5; turn++) await setImmediate();
}

it('stores a page that a later compressor is still working on', async () => {
  const app = express();
  app.use(cacheMiddleware(createTestCache(), { tenant: () => 'acme', ttl: 60_000 }), compression());
  app.get('/', (request, response) => {
    response.send(randomBytes(1000).toString('hex'));
    block(150);
  });
  const { send } = await listen(app);
  await send('/', { 'accept-encoding': 'gzip' });
  expect(await send('/', { 'accept-encoding': 'gzip' })).toMatchObject({
    headers: { 'content-encoding': 'gzip' },
    cache: 'Memshare; hit; ttl=60',
  });
});

it('keeps waiting for a leader that the pause has held up', async () => {
  const { open, opened } = gate();
  const app = await serve('express', () => opened.then(() => pauseAndFinish(450)), {
    maxWait: 400,
  });
  const bodies = Promise.all([app.bodyOf(), app.bodyOf()]);
  await app.received.reach(2);
  open();
  expect(await bodies).toEqual(['1', '1']);
});

it('does not take a refresh for overdue', async () => {
  const onRefreshError = vi.fn();
  const handler = async ({ isRefresh }) => {
    if (isRefresh) await pauseAndFinish(450);
    return { headers: control('max-age=1, stale-while-revalidate=60') };
  };
  const app = await serve('express', handler, { maxWait: 400, onRefreshError });
  await app.send();
  app.cache.advance(1000);
  await app.send();
  await app.settle(2);
  expect([await app.bodyOf(), onRefreshError.mock.calls]).toEqual(['2', []]);
});
