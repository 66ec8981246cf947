import { createTestCache } from 'memshare/testing';
import { expect, test, vi } from 'vitest';
import { captureWarnings, fail, nextTurn, slowLoader } from '../api/helpers.js';

function expectFigures(cache, figures) {
  expect(cache.stats()).toMatchObject(figures);
  expect(cache.stats('a')).toMatchObject(figures);
}

test('a load counts once, however many callers and keys it has', async () => {
  const cache = createTestCache();
  const load = slowLoader();
  const calls = [cache.fetchMany('a', ['x', 'y'], load), cache.fetch('a', 'x', fail)];
  cache.advance(40);
  expectFigures(cache, { loading: 1, loads: 0, loadMs: 0 });
  expect(cache.stats('b').loading).toBe(0);
  load.resolve(new Map([['x', 1]]));
  await Promise.all(calls);
  expectFigures(cache, { loading: 0, loads: 1, loadFailures: 0, loadMs: 40, sets: 1 });
});

test.each([
  ['throws', fail],
  ['rejects', async () => fail()],
  ['returns what cannot be stored', () => fail],
])('a loader that %s is a failure, even for a new tenant', async (_, load) => {
  const cache = createTestCache();
  await expect(cache.fetch('a', 'k', load)).rejects.toThrow();
  expectFigures(cache, { loading: 0, loads: 1, loadFailures: 1 });
  expect(cache.tenants()).toEqual([]);
});

test('a load that times out fails then, and its late result counts for nothing', async () => {
  const cache = createTestCache();
  const load = slowLoader();
  const call = cache.fetch('a', 'k', load, { timeout: 5 });
  cache.advance(50);
  await expect(call).rejects.toThrow('5 ms');
  load.resolve(1);
  await nextTurn();
  expectFigures(cache, { loading: 0, loads: 1, loadFailures: 1, loadMs: 5 });
});

test.each([
  ['bored', 0],
  [new DOMException('late', 'TimeoutError'), 1],
])('a load that its callers leave with %s has ended', async (reason, loadFailures) => {
  const cache = createTestCache();
  const controller = new AbortController();
  const call = cache.fetch('a', 'k', slowLoader(), { signal: controller.signal });
  controller.abort(reason);
  await expect(call).rejects.toBe(reason);
  expectFigures(cache, { loading: 0, loads: 1, loadFailures });
});

test.each(['delete', 'clear', 'removeTenant'])('a load outlasts %s', async (method) => {
  const cache = createTestCache();
  const load = slowLoader();
  const call = cache.fetch('a', 'k', load);
  cache[method]('a', 'k');
  expectFigures(cache, { loading: 1 });
  load.resolve(1);
  await call;
  expectFigures(cache, { loading: 0, loads: 1, sets: 0 });
});

test.each([
  ['staleWhileRevalidate', { hits: 3, loads: 4, loadFailures: 3 }, {}],
  ['staleIfError', { hits: 0, loads: 4, loadFailures: 3 }, {}],
  ['staleIfError', { hits: 2, loads: 2, loadFailures: 1 }, { retryAfter: 99 }],
])('with the source down, %s shows as %o', async (name, figures, more) => {
  const cache = createTestCache();
  const options = { ttl: 10, [name]: 100, ...more };
  await cache.fetch('a', 'k', () => 'old', options);
  cache.advance(20);
  for (let i = 0; i < 3; i++) {
    expect(await cache.fetch('a', 'k', fail, options)).toBe('old');
    await nextTurn();
  }
  expectFigures(cache, { staleHits: 3, ...figures });
});

test('a fresh value that stands in for a failed load is no stale hit', async () => {
  const cache = createTestCache();
  cache.set('a', 'k', 1);
  expect(await cache.fetch('a', 'k', fail, { forceRefresh: true, staleIfError: 9 })).toBe(1);
  expectFigures(cache, { staleHits: 0, loadFailures: 1 });
});

test('a loader that finds nothing removes the old value, and is no rejection', async () => {
  const onReject = vi.fn();
  const warnings = captureWarnings();
  const cache = createTestCache({ onReject });
  cache.set('a', 'k', 'old');
  expect(await cache.fetch('a', 'k', () => undefined, { forceRefresh: true })).toBeUndefined();
  expect(await cache.fetchMany('a', ['x'], () => new Map())).toEqual([undefined]);
  expectFigures(cache, { entries: 0, rejections: 0, deletes: 0, loads: 2, loadFailures: 0 });
  expect([onReject.mock.calls, warnings]).toEqual([[], []]);
});

test('deletes and invalidations count what a user asks for', () => {
  const cache = createTestCache();
  for (const key of ['w', 'x', 'y', 'z']) cache.set('a', key, 1);
  cache.delete('a', 'x');
  cache.delete('a', 'absent');
  cache.touch('a', 'y', 0);
  cache.invalidateTag('a', 't');
  cache.local.delete('a', 'z');
  cache.local.invalidateTag('a', 't');
  expectFigures(cache, { entries: 1, deletes: 2, invalidations: 1 });
});
