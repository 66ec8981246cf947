import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { openCache } from '../support/caches.js';
import { eventually, fill, flood, KiB, MODES, setUp, shareHeld } from './helpers.js';

const DAY_MS = 86_400_000;

test.each([0.4, 1000, 30 * DAY_MS, 3650 * DAY_MS])('a lifetime of %d ms is exact', (ttl) => {
  const { cache, time } = setUp();
  cache.set('a', 'k', 1, { ttl });
  expect(cache.remainingTtl('a', 'k')).toBe(ttl);
  time.now = ttl - 0.1;
  expect(cache.get('a', 'k')).toBe(1);
  time.now = ttl;
  expect(cache.get('a', 'k')).toBeUndefined();
  expect(cache.stats().expirations).toBe(1);
});

describe.each(MODES)('%s cleaner', (cleaner) => {
  test('with no sweep, every method takes an expired entry for absent', () => {
    const { cache, time } = setUp({ cleaner });
    const reads = [
      [() => cache.get('a', 'k'), undefined],
      [() => cache.peek('a', 'k'), undefined],
      [() => cache.has('a', 'k'), false],
      [() => cache.remainingTtl('a', 'k'), undefined],
      [() => cache.touch('a', 'k', 100), false],
      [() => cache.delete('a', 'k'), false],
      [() => [...cache.keys('a')], []],
      [() => [...cache.entries('a')], []],
    ];
    for (const [read, absent] of reads) {
      cache.set('a', 'k', 1, { ttl: 10 });
      time.now += 10;
      expect(read()).toEqual(absent);
    }
  });

  test('expired entries make room before live ones do', () => {
    const { cache, time } = setUp({ cleaner });
    const oldest = fill(cache, 'a', 1000);
    for (let round = 0; round < 5; round++) {
      fill(cache, 'a', 1500, { prefix: `brief${round}:`, ttl: 10 });
      time.now += 10;
    }
    expect(shareHeld(cache, 'a', oldest)).toBe(1);
    expect(cache.stats().evictions).toBe(0);
  });
});

test("a call's lifetime beats the tenant's, which beats the cache's", () => {
  const { cache } = setUp({ ttl: 100, tenants: { own: { ttl: 50 }, never: { ttl: Infinity } } });
  const lifetime = (tenant, options) =>
    cache.set(tenant, 'k', 1, options) && cache.remainingTtl(tenant, 'k');
  expect([lifetime('other'), lifetime('own'), lifetime('never')]).toEqual([100, 50, Infinity]);
  expect(lifetime('own', { ttl: 7 })).toBe(7);
  expect(lifetime('own', { ttl: undefined })).toBe(50);
  expect(lifetime('own', { ttl: Infinity })).toBe(Infinity);
});

test('a new value does not inherit the old lifetime, and a read does not extend it', () => {
  const { cache, time } = setUp();
  cache.set('a', 'k', 1, { ttl: 10 });
  time.now = 4;
  cache.get('a', 'k');
  expect(cache.remainingTtl('a', 'k')).toBe(6);
  cache.set('a', 'k', 2);
  expect(cache.remainingTtl('a', 'k')).toBe(Infinity);
});

test.each([0, -1, -Infinity])('a lifetime of %d removes the key', (ttl) => {
  const { cache, rejected } = setUp();
  fill(cache, 'a', 2);
  expect(cache.set('a', 'k0', 2, { ttl })).toBe(false);
  expect(cache.touch('a', 'k1', ttl)).toBe(false);
  expect(cache.stats().entries).toBe(0);
  expect(rejected).toEqual([['a', 'k0', 'already-expired']]);
});

test.each([1, 50_000])('touch gives, changes and lifts the lifetime of %d bytes', (length) => {
  const { cache, time, removed } = setUp();
  const value = 'v'.repeat(length);
  cache.set('a', 'k', value, { tags: ['t'] });
  for (const ttl of [10, 500, Infinity, 20]) {
    time.now += 5;
    expect(cache.touch('a', 'k', ttl)).toBe(true);
    expect([cache.get('a', 'k'), cache.remainingTtl('a', 'k')]).toEqual([value, ttl]);
  }
  expect(removed).toEqual([]);
  cache.invalidateTag('a', 't');
  expect(cache.touch('a', 'k', 10)).toBe(false);
});

test('a clock set back extends no lifetime', () => {
  const { cache, time } = setUp();
  cache.set('a', 'k', 1, { ttl: 100 });
  time.now = 60;
  expect(cache.remainingTtl('a', 'k')).toBe(40);
  time.now = -DAY_MS;
  expect(cache.remainingTtl('a', 'k')).toBe(40);
  time.now += 40;
  expect(cache.has('a', 'k')).toBe(false);
});

describe('fake timers that start at 0', () => {
  beforeEach(() => void vi.useFakeTimers({ now: 0 }));
  afterEach(() => void vi.useRealTimers());

  test.each(MODES)('expire entries with the %s cleaner', (cleaner) => {
    const cache = openCache({ capacity: '1MiB', cleaner });
    cache.set('a', 'k', 1, { ttl: 1000 });
    vi.advanceTimersByTime(999);
    expect(cache.get('a', 'k')).toBe(1);
    vi.advanceTimersByTime(1);
    expect(cache.get('a', 'k')).toBeUndefined();
  });

  test.each(['event-loop', 'worker'])('drive the %s sweep, even after 30 days', (cleaner) => {
    const { cache, removed } = setUp({ cleaner, clock: undefined });
    fill(cache, 'a', 100, { ttl: 30 * DAY_MS });
    vi.advanceTimersByTime(30 * DAY_MS - 1);
    expect(removed).toEqual([]);
    vi.advanceTimersByTime(1000);
    expect(cache.stats()).toMatchObject({ entries: 0, bytes: 0, expirations: 100 });
    expect(removed).toHaveLength(100);
    expect(vi.getTimerCount()).toBe(0);
  });

  test.each(MODES)('run out, on a full cache with the %s cleaner', (cleaner) => {
    const cache = openCache({ capacity: '256KiB', cleaner, ttl: 1000 });
    flood(cache, 'a');
    vi.runAllTimers();
    expect(vi.getTimerCount()).toBe(0);
  });

  test('count a jump forward, as after sleep, and no jump back', () => {
    const cache = openCache({ capacity: '1MiB' });
    cache.set('a', 'k', 1, { ttl: 1000 });
    vi.setSystemTime(-DAY_MS);
    expect(cache.remainingTtl('a', 'k')).toBe(1000);
    vi.setSystemTime(-DAY_MS + 1000);
    expect(cache.has('a', 'k')).toBe(false);
  });

  test('work for a cache that was opened before them', () => {
    vi.useRealTimers();
    const cache = openCache({ capacity: '1MiB' });
    vi.useFakeTimers({ now: 0 });
    cache.set('a', 'k', 1, { ttl: 1000 });
    vi.advanceTimersByTime(1000);
    expect(cache.has('a', 'k')).toBe(false);
  });

  test('are never set by the inline cleaner, and none is left after close', () => {
    flood(openCache({ capacity: '64KiB', cleaner: 'inline', ttl: 10 }), 'a');
    expect(vi.getTimerCount()).toBe(0);
    const cache = openCache({ capacity: '64KiB', ttl: 10 });
    flood(cache, 'a');
    expect(vi.getTimerCount()).toBeGreaterThan(0);
    cache.close();
    expect(vi.getTimerCount()).toBe(0);
  });

  test('can be removed before the cache is closed', async () => {
    const cache = openCache({ capacity: '64KiB' });
    flood(cache, 'a');
    vi.useRealTimers();
    cache.close();
    const immediate = vi.fn();
    setImmediate(immediate);
    await vi.waitFor(() => expect(immediate).toHaveBeenCalled(), { interval: 2 });
  });

  test('leave the background cleaner working once they are removed', async () => {
    const cache = openCache({ capacity: '256KiB' });
    flood(cache, 'a');
    cache.set('a', 'early', 1, { ttl: 1 });
    vi.useRealTimers();
    cache.resize('64KiB');
    await eventually(() => expect(cache.stats().allocatedBytes).toBeLessThanOrEqual(64 * KiB));
    cache.set('b', 'late', 1, { ttl: 1 });
    await eventually(() => expect(cache.stats('b').expirations).toBe(1));
  });
});
