import { describe, expect, test } from 'vitest';
import { adaptive, hitDensity, lru, sharedWithCredits } from 'memshare';
import {
  errorOf,
  fill,
  KiB,
  MiB,
  MODES,
  readThrough,
  seededPicker,
  setUp,
  shareHeld,
  VALUE,
} from '../api/helpers.js';

const CAPACITY = 512 * KiB;
/** About how many entries of the usual size that holds. */
const FITS = 2000;

const open = (options?) =>
  setUp({ capacity: CAPACITY, sharing: adaptive(), onRemove: undefined, ...options }).cache;

/** Serves the `[tenant, key]` that `pattern` gives for each read, and returns the misses. */
function serve(cache, reads, pattern) {
  const pick = seededPicker();
  let misses = 0;
  for (let i = 0; i < reads; i++) {
    const [tenant, key] = pattern(i, pick);
    if (!readThrough(cache, tenant, `k${key}`)) misses++;
  }
  return misses;
}

/** Tenants take turns, and each reads at random among its own number of keys. */
function uniform(keyCounts) {
  const tenants = Object.entries(keyCounts);
  return (i, pick) => [tenants[i % tenants.length][0], pick(tenants[i % tenants.length][1])];
}

const shareOf = (cache, tenant) => cache.stats(tenant).bytes / cache.stats().bytes;

test.each([
  ['a loop larger than the cache', 0.7, (i) => ['a', i % (1.5 * FITS)]],
  [
    'a hot set among scans',
    0.9,
    (i, pick) => ['a', i % 10_000 < 7000 ? pick(0.8 * FITS) : 1e6 + i],
  ],
  ['a hot set that jumps', 1.1, (i, pick) => ['a', Math.floor(i / 8000) * FITS + pick(0.7 * FITS)]],
  ['a hot set that drifts', 1.1, (i, pick) => ['a', Math.floor(i / 8) + pick(0.7 * FITS)]],
  ['a thousand tenants', 1.1, (_, pick) => [`t${pick(1000)}`, pick(1 + pick(8))]],
])('on %s, it has under %d times the misses of the default', (_, bound, pattern) => {
  const [learned, usual] = [adaptive(), undefined].map((sharing) =>
    serve(open({ sharing }), 40_000, pattern),
  );
  expect(learned / usual).toBeLessThan(bound);
});

test.each(MODES)('moves memory to the tenant that gains hits from it (%s cleaner)', (cleaner) => {
  const cache = open({ cleaner });
  serve(cache, 30_000, uniform({ shop: 0.75 * FITS, crawler: 1e9 }));
  const [shop, crawler] = [cache.stats('shop'), cache.stats('crawler')];
  expect(shop.entries).toBeGreaterThan(0.68 * FITS);
  expect(shop.target / shop.bytes).toBeCloseTo(1.1, 0);
  expect(shop.averageTarget).toBeGreaterThan(1.5 * crawler.averageTarget);
  expect(shop.averageTarget + crawler.averageTarget).toBeCloseTo(CAPACITY, -4);
});

test('keeps small entries before large ones that are read as often', () => {
  const cache = open();
  const pick = seededPicker();
  for (let i = 0; i < 8000; i++) {
    const key = `k${pick(1000)}`;
    readThrough(cache, 'small', key);
    if (cache.get('large', key) === undefined) cache.set('large', key, VALUE.repeat(10));
  }
  expect(cache.stats('small').entries).toBeGreaterThan(850);
});

test('learns a loop of large entries in a cache whose first entries were tiny', () => {
  const cache = open({ capacity: 4 * MiB });
  for (let i = 0; i < 50; i++) cache.set('a', `tiny${i}`, 1);
  const value = VALUE.repeat(40);
  for (let i = 0; i < 6000; i++) {
    if (cache.get('a', `k${i % 750}`) === undefined) cache.set('a', `k${i % 750}`, value);
  }
  expect(cache.stats().hitRate).toBeGreaterThan(0.35);
});

test('has targets that follow what tenants hold before anything is evicted', () => {
  const cache = open();
  serve(cache, 20_000, uniform({ a: 900, b: 300 }));
  expect(cache.stats().evictions).toBe(0);
  expect(cache.stats('a').target / cache.stats('b').target).toBeCloseTo(3, 1);
});

describe.each([
  ['no ranking', undefined],
  ['lru()', lru()],
])('with %s', (_, ranking) => {
  test('gives more to the tenant with the larger credit', () => {
    const cache = open({ ranking, tenants: { high: { credit: 1024 }, low: { credit: 128 } } });
    serve(cache, 30_000, uniform({ high: FITS, low: FITS }));
    expect(shareOf(cache, 'high')).toBeGreaterThan(0.7);
  });

  test('takes memory from a tenant that never reads a key twice', () => {
    const cache = open({ tenants: { shop: { ranking }, crawler: { ranking: hitDensity() } } });
    serve(cache, 30_000, uniform({ shop: FITS, crawler: 1e9 }));
    expect(shareOf(cache, 'shop')).toBeGreaterThan(0.7);
  });

  test("takes a tenant's coldest entries when it is at its guarantee", () => {
    const cache = open({ ranking, tenants: { crawler: { reserved: CAPACITY / 2 } } });
    serve(cache, 20_000, (i, pick) => (i % 2 ? ['crawler', i] : ['shop', pick(FITS)]));
    const newest = Array.from({ length: 300 }, (_, i) => `k${19_999 - 2 * i}`);
    expect(shareHeld(cache, 'crawler', newest)).toBeGreaterThan(0.5);
    expect(cache.stats('crawler').bytes).toBeGreaterThan(CAPACITY / 2 - 300);
  });
});

test("leaves the order of a tenant's entries to its own ranking", () => {
  const largestFirst = { rank: (_lastAccess, _accesses, size) => size };
  const cache = open({ tenants: { a: { ranking: largestFirst } } });
  for (let i = 0; i < 3000; i++) {
    cache.set('a', `small${i}`, VALUE);
    if (i % 10 === 0) cache.set('a', `large${i}`, VALUE.repeat(2));
    cache.set('b', `k${i}`, VALUE);
  }
  const count = (prefix) => [...cache.keys('a', { prefix })].length;
  expect(count('large') / 300).toBeGreaterThan((2 * count('small')) / 3000);
});

test.each([64 * KiB, CAPACITY])(
  'stays within %d bytes through setSharing and resize',
  (capacity) => {
    const cache = open({ capacity, sharing: undefined, forecast: true });
    let key = 0;
    const churn = () => {
      for (let i = 0; i < capacity / 200; i++) {
        readThrough(cache, `t${i % 3}`, `k${key++}`);
        const stats = cache.stats();
        if (stats.allocatedBytes > stats.capacity) expect.unreachable('over capacity');
      }
    };
    churn();
    for (const sharing of [adaptive(), adaptive(), sharedWithCredits(), adaptive()]) {
      const { entries } = cache.stats();
      cache.setSharing(sharing);
      expect(cache.stats().entries).toBe(entries);
      churn();
    }
    for (const size of [2 * capacity, capacity]) {
      cache.resize(size);
      churn();
    }
    expect(cache.stats().rejections).toBe(0);
  },
);

test('keeps what it has learned through a resize', () => {
  const cache = open();
  const loop = (i) => ['a', i % (2 * FITS)];
  serve(cache, 12 * FITS, loop);
  cache.resize(0.9 * CAPACITY);
  expect(serve(cache, 2 * FITS, loop)).toBeLessThan(0.75 * 2 * FITS);
});

test('serves 20,000 tenants, and finds the busy one among them', () => {
  const cache = open({ capacity: 2 * MiB });
  const keys = fill(cache, 'busy', 2000);
  serve(cache, 60_000, (i, pick) => (i % 2 ? ['busy', pick(2000)] : [`t${(i / 2) % 20_000}`, i]));
  expect(cache.stats().rejections).toBe(0);
  expect(shareHeld(cache, 'busy', keys)).toBeGreaterThan(0.95);
});

test('takes no options', () => {
  expect(errorOf(() => adaptive({ credit: 1 })).code).toBe('ERR_MEMSHARE_UNKNOWN_OPTION');
});
