import { describe, expect, test } from 'vitest';
import { fill, flood, MODES, setUp, shareHeld } from './helpers.js';

test('delete says whether the key was there, and spares other tenants', () => {
  const { cache } = setUp();
  cache.set('a', 'k', 1);
  cache.set('b', 'k', 2);
  expect([cache.delete('a', 'k'), cache.delete('a', 'k')]).toEqual([true, false]);
  expect(cache.delete('unknown', 'k')).toBe(false);
  expect([cache.has('a', 'k'), cache.has('b', 'k')]).toEqual([false, true]);
});

test('the value undefined removes the key', () => {
  const { cache, rejected } = setUp();
  cache.set('a', 'k', 1);
  expect(cache.set('a', 'k', undefined)).toBe(false);
  expect(cache.has('a', 'k')).toBe(false);
  expect(rejected).toEqual([['a', 'k', 'undefined-value']]);
});

describe.each(MODES)('%s cleaner', (cleaner) => {
  test('get returns the latest value, whatever its size and kind', () => {
    const { cache } = setUp({ cleaner });
    expect(cache.get('a', 'k')).toBeUndefined();
    for (const value of ['one', 'two', 'longer'.repeat(9000), 3, { n: 4 }, Buffer.from('5'), '']) {
      expect(cache.set('a', 'k', value)).toBe(true);
      expect(cache.get('a', 'k')).toEqual(value);
      expect(cache.peek('a', 'k')).toEqual(value);
    }
    expect(cache.stats().entries).toBe(1);
  });
});

test.each([
  ['get', 1, (cache, keys) => keys.forEach((key) => cache.get('a', key))],
  ['touch', 1, (cache, keys) => keys.forEach((key) => cache.touch('a', key, Infinity))],
  ['has', 0, (cache, keys) => keys.forEach((key) => cache.has('a', key))],
  ['peek', 0, (cache, keys) => keys.forEach((key) => cache.peek('a', key))],
  ['remainingTtl', 0, (cache, keys) => keys.forEach((key) => cache.remainingTtl('a', key))],
  ['entries', 0, (cache) => [...cache.entries('a')]],
])('regular calls of %s keep a share of %d of their entries', (_, share, use) => {
  const { cache } = setUp({ capacity: '64KiB' });
  const keys = fill(cache, 'a', 20);
  for (let round = 0; round < 30; round++) {
    use(cache, keys);
    flood(cache, 'a', 0.1);
  }
  expect(shareHeld(cache, 'a', keys)).toBe(share);
});
