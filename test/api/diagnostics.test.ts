import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, tracingChannel, unsubscribe } from 'node:diagnostics_channel';
import { createTestCache } from 'memshare/testing';
import { connect } from 'memshare/threads';
import { expect, onTestFinished, test } from 'vitest';
import { fail, nextTurn, setUp, slowLoader } from './helpers.js';

const STALE = { ttl: 10, staleWhileRevalidate: 100 };
const loads = tracingChannel('memshare:load');

function onRead(listener) {
  subscribe('memshare:read', listener);
  onTestFinished(() => void unsubscribe('memshare:read', listener));
}

function recordReads() {
  const reads = [];
  onRead((event) => reads.push(event));
  return reads;
}

function recordLoads() {
  const events = [];
  const names = ['start', 'end', 'asyncStart', 'asyncEnd', 'error'];
  const handlers = Object.fromEntries(
    names.map((name) => [name, (event) => events.push({ name, ...event })]),
  );
  loads.subscribe(handlers);
  onTestFinished(() => void loads.unsubscribe(handlers));
  return (wanted) => events.filter(({ name }) => name === wanted);
}

test('each counted read is published once, and no other', async () => {
  const cache = createTestCache();
  const reads = recordReads();
  cache.get('a', 'k');
  await cache.fetch('a', 'k', () => 1, STALE);
  cache.tenant('a').getFrozen('k');
  for (const method of ['peek', 'has', 'info', 'remainingTtl']) cache[method]('a', 'k');
  await cache.fetch('a', 'other', () => 1, { forceRefresh: true });
  cache.advance(20);
  await cache.fetchMany('a', ['k', 'other', 'new'], () => new Map(), STALE);
  expect(reads[0]).toEqual({ cache, tenant: 'a', key: 'k', status: 'miss' });
  expect(reads.map(({ status }) => status).join(' ')).toBe('miss miss hit stale hit miss');
  expect(cache.stats()).toMatchObject({ hits: 3, misses: 3 });
});

test('a subscriber may call the cache, whatever the read', async () => {
  const { cache } = setUp({ compress: true });
  const value = { text: 'abc'.repeat(100) };
  let isInside = false;
  onRead(({ key }) => {
    if (isInside) return;
    isInside = true;
    cache.get('a', 'other');
    cache.set('a', key, { text: 'changed' });
    isInside = false;
  });
  for (const read of ['get', 'getFrozen', 'fetch']) {
    cache.set('a', 'k', value);
    expect(await (read === 'fetch' ? cache.fetch('a', 'k', fail) : cache[read]('a', 'k'))).toEqual(
      value,
    );
  }
  expect(await cache.fetch('a', 'new', () => 'loaded')).toBe('loaded');
});

test('a subscriber that answers each read with another does not recur for ever', () => {
  const cache = createTestCache();
  onRead(() => cache.get('a', 'other'));
  cache.get('a', 'k');
  expect(cache.stats().misses).toBe(4);
});

test('a trace ends if its signal fires as it starts', async () => {
  const controller = new AbortController();
  const named = recordLoads();
  const abort = () => controller.abort('gone');
  loads.start.subscribe(abort);
  onTestFinished(() => void loads.start.unsubscribe(abort));
  const call = createTestCache().fetch('a', 'k', slowLoader(), { signal: controller.signal });
  await expect(call).rejects.toBe('gone');
  expect(named('asyncEnd')).toMatchObject([{ error: 'gone' }]);
});

test('each call of a loader is traced, with its result or error', async () => {
  const cache = createTestCache();
  const named = recordLoads();
  await Promise.all([1, 2].map(() => cache.fetch('a', 'k', async () => 'v', STALE)));
  await cache.fetchMany('a', ['k', 'x', 'y'], () => new Map());
  cache.advance(20);
  await cache.fetch('a', 'k', fail, STALE);
  await nextTurn();
  await cache.fetch('a', 'k', () => 'w', { forceRefresh: true });
  expect(named('start').map(({ keys, isRefresh }) => [keys, isRefresh])).toEqual([
    [['k'], false],
    [['x', 'y'], false],
    [['k'], true],
    [['k'], true],
  ]);
  expect(named('asyncEnd')).toHaveLength(4);
  expect(named('asyncEnd')[0]).toMatchObject({ cache, tenant: 'a', result: 'v' });
  expect(named('error')).toMatchObject([{ error: { message: 'boom' } }]);
});

test('the trace of a loader that hangs ends with its timeout', async () => {
  const cache = createTestCache();
  const named = recordLoads();
  const call = cache.fetch('a', 'k', slowLoader(), { timeout: 5 });
  cache.advance(5);
  await expect(call).rejects.toThrow('5 ms');
  expect(named('asyncEnd')).toMatchObject([{ error: { name: 'TimeoutError' } }]);
});

test("a store that is bound to the trace is the loader's, and not the caller's", async () => {
  const storage = new AsyncLocalStorage();
  loads.start.bindStore(storage, ({ keys }) => `${storage.getStore()} > ${keys}`);
  onTestFinished(() => void loads.start.unbindStore(storage));
  const request = async () => [
    await createTestCache().fetch('a', 'k', async () => (await nextTurn(), storage.getStore())),
    storage.getStore(),
  ];
  expect(await storage.run('request', request)).toEqual(['request > k', 'request']);
});

test('a connected cache publishes its own reads and loads, once each', async () => {
  const { cache, time } = setUp({ shareAs: 'diagnostics' });
  using connected = await connect('diagnostics');
  const [reads, named] = [recordReads(), recordLoads()];
  await connected.fetch('a', 'k', () => 1, STALE);
  await connected.fetch('a', 'k', fail, STALE);
  connected.get('a', 'absent');
  time.now = 20;
  expect(await connected.info('a', 'k')).toMatchObject({ isStale: true });
  await connected.fetch('a', 'k', () => 2, STALE);
  await expect.poll(() => cache.stats().loads).toBe(2);
  expect(reads.map(({ status }) => status)).toEqual(['miss', 'hit', 'miss', 'stale']);
  expect(named('start').map(({ isRefresh }) => isRefresh)).toEqual([false, true]);
  expect(new Set([...reads, ...named('start')].map((event) => event.cache)).size).toBe(1);
  expect(reads[0].cache).toBe(connected);
});
