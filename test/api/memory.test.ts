import { describe, expect, test } from 'vitest';
import { openCache } from '../support/caches.js';
import { fill, flood, KiB, MiB, MODES, seededPicker, setUp, shareHeld } from './helpers.js';

describe.each(MODES)('%s cleaner', (cleaner) => {
  test('overwriting one key for ever stays within capacity and evicts nothing', () => {
    const { cache } = setUp({ cleaner, capacity: '256KiB', onRemove: undefined });
    const others = fill(cache, 'a', 500);
    let peakBytes = 0;
    for (let i = 0; i < 1500; i++) {
      cache.set('a', 'busy', 'x'.repeat((i * 37) % 2000));
      peakBytes = Math.max(peakBytes, cache.stats().allocatedBytes);
    }
    expect(peakBytes).toBeLessThanOrEqual(256 * KiB);
    expect(shareHeld(cache, 'a', others)).toBe(1);
  });

  test('a value that is too large removes the old one, and nothing else', () => {
    const { cache, rejected } = setUp({ cleaner });
    const others = fill(cache, 'a', 100);
    for (const large of ['x'.repeat(MiB), Buffer.alloc(MiB / 8), { text: 'x'.repeat(MiB) }]) {
      cache.set('a', 'key', 'small');
      expect(cache.set('a', 'key', large)).toBe(false);
      expect(cache.get('a', 'key')).toBeUndefined();
    }
    expect(rejected).toEqual(Array(3).fill(['a', 'key', 'entry-too-large']));
    expect(shareHeld(cache, 'a', others)).toBe(1);
  });

  test('a cache of 100 MiB stores a value of 5 MiB', () => {
    const cache = openCache({ cleaner, capacity: '100MiB' });
    const value = Buffer.alloc(5 * MiB, 'a pattern of odd length');
    expect(cache.set('a', 'k', value)).toBe(true);
    expect(value.equals(cache.get('a', 'k'))).toBe(true);
  });

  test.each([64 * KiB, MiB])('a cache of %d bytes is never full, nor over', (capacity) => {
    const cache = openCache({ cleaner, capacity, seed: 1 });
    const pick = seededPicker();
    for (let i = 0; i < 800; i++) {
      const value = String(i % 10).repeat(pick(i % 20 === 0 ? capacity / 8 - 10 : 400));
      const tenant = `t${pick(5)}`;
      const isStored = cache.set(tenant, `k${i}`, value) && cache.get(tenant, `k${i}`) === value;
      if (!isStored || cache.stats().allocatedBytes > capacity) expect.unreachable(`write ${i}`);
    }
    expect(cache.stats().evictions).toBeGreaterThan(0);
  });

  test('a full cache takes an entry of 3/4 of its capacity, if maxEntrySize allows', () => {
    const { cache, rejected } = setUp({ cleaner, capacity: '128KiB', maxEntrySize: '128KiB' });
    flood(cache, 'a');
    expect(cache.set('b', '', Buffer.alloc(96 * KiB))).toBe(true);
    expect(cache.get('b', '')).toHaveLength(96 * KiB);
    expect(cache.set('b', 'k', Buffer.alloc(96 * KiB))).toBe(false);
    expect(rejected).toEqual([['b', 'k', 'entry-too-large']]);
  });
});

test('maxEntrySize counts the key and the value', () => {
  const { cache } = setUp({ maxEntrySize: 100 });
  expect(cache.set('a', 'key', 'v'.repeat(97))).toBe(true);
  expect(cache.set('a', 'key', 'v'.repeat(98))).toBe(false);
});

test('memory is allocated as the cache fills', () => {
  const cache = openCache({ capacity: '16GiB' });
  cache.set('a', 'k', 1);
  expect(cache.stats().allocatedBytes).toBeLessThan(4 * MiB);
  expect(cache.get('a', 'k')).toBe(1);
});

test('the JavaScript heap does not grow with entries, tags or unknown tenants', () => {
  const cache = openCache({ capacity: '32MiB', cleaner: 'inline' });
  const heapBytesAfter = (from, to) => {
    for (let i = from; i < to; i++) {
      cache.set('a', `k${i}`, { i }, i % 4 === 0 ? { ttl: 1e9, tags: [`tag${i}`] } : undefined);
      cache.get(`unknown${i}`, 'k');
    }
    gc();
    return process.memoryUsage().heapUsed;
  };
  const beforeBytes = heapBytesAfter(0, 10_000);
  expect(heapBytesAfter(10_000, 60_000) - beforeBytes).toBeLessThan(512 * KiB);
  expect(cache.stats().entries).toBe(60_000);
});

test('a tenant id does not keep alive the text that it was cut from', () => {
  const cache = openCache({ capacity: '1MiB', cleaner: 'inline' });
  gc();
  const beforeBytes = process.memoryUsage().heapUsed;
  for (let i = 0; i < 100; i++) {
    const body = `tenant-number-${i};`.padEnd(200_000, 'x');
    cache.set(body.split(';')[0], 'k', 'v');
  }
  gc();
  expect(process.memoryUsage().heapUsed - beforeBytes).toBeLessThan(2 * MiB);
  expect(cache.get('tenant-number-99', 'k')).toBe('v');
});
