import { expect, test } from 'vitest';
import { fill, flood, MiB, setUp } from './helpers.js';

test('each counter counts its own event, for the tenant and for the cache', () => {
  const { cache, time } = setUp();
  fill(cache, 'a', 3);
  cache.set('a', 'brief', 1, { ttl: 1 });
  cache.set('a', 'nothing', undefined);
  time.now = 1;
  for (const key of ['k0', 'k1', 'k0', 'brief']) cache.get('a', key);
  for (const key of ['k0', 'absent']) for (const read of ['has', 'peek']) cache[read]('a', key);
  const counts = { entries: 3, sets: 4, rejections: 1, expirations: 1, evictions: 0, hits: 3 };
  expect(cache.stats('a')).toMatchObject({ ...counts, misses: 1, hitRate: 0.75 });
  cache.get('unknown', 'k');
  expect(cache.stats()).toMatchObject({ ...counts, misses: 2, hitRate: 0.6, capacity: MiB });
});

test('every figure of an unknown tenant but its limit is 0, even after it has read', () => {
  const { cache } = setUp();
  cache.get('unknown', 'k');
  // prettier-ignore
  const names = [
    'bytes', 'entries', 'hits', 'misses', 'hitRate', 'sets', 'rejections', 'evictions', 'expirations',
    'reserved', 'guaranteed', 'target', 'averageTarget', 'shadowHits',
    'deletes', 'invalidations', 'staleHits', 'loads', 'loadFailures', 'loadMs', 'loading',
  ];
  const zeros = Object.fromEntries(names.map((name) => [name, 0]));
  expect(cache.stats('unknown')).toEqual({ ...zeros, limit: Infinity });
});

test('bytes counts keys, values and a small overhead', () => {
  const { cache } = setUp();
  cache.set('a', 'k'.repeat(20), 'v'.repeat(100));
  expect(cache.stats('a').bytes).toBe(120 + 28);
});

test("under pressure, the tenants' figures add up to the cache's", () => {
  const { cache } = setUp({ capacity: '256KiB' });
  const snapshot = cache.stats();
  flood(cache, 'a');
  flood(cache, 'b');
  const total = cache.stats();
  for (const name of ['bytes', 'entries', 'sets', 'evictions']) {
    expect(cache.stats('a')[name] + cache.stats('b')[name]).toBe(total[name]);
  }
  expect(total.entries + total.evictions).toBe(total.sets);
  expect(total.cleaner.passes).toBeGreaterThan(0);
  expect(total.cleaner.bytesMoved).toBeGreaterThan(0);
  expect(snapshot).toMatchObject({ sets: 0, cleaner: { passes: 0 } });
});
