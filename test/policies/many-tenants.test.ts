import { expect, test } from 'vitest';
import { adaptive } from 'memshare';
import { KiB, MiB, seededPicker, setUp } from '../api/helpers.js';

const open = (options) => setUp({ onRemove: undefined, ...options }).cache;

/** Twenty tenants are busy at a time, each with eight keys, and then others take their places. */
function missesOfBursts(cache, valueBytes, nameOf) {
  const pick = seededPicker();
  const value = 'v'.repeat(valueBytes);
  let misses = 0;
  for (let i = 0; i < 30_000; i++) {
    const tenant = (Math.floor(i / 40) + pick(20)) % 300;
    const [id, key] = nameOf(tenant, pick(8));
    if (cache.get(id, key) !== undefined) continue;
    misses++;
    cache.set(id, key, value);
  }
  return misses;
}

test.each([200, 4000])(
  'the default misses about as little among bursty tenants as with one (values of %d bytes)',
  (valueBytes) => {
    const [apart, together] = [
      (t, key) => [`t${t}`, `k${key}`],
      (t, key) => ['all', `${t}:${key}`],
    ].map((nameOf) =>
      missesOfBursts(open({ capacity: 1000 * (valueBytes + 50) }), valueBytes, nameOf),
    );
    expect(apart / together).toBeLessThan(1.05);
  },
);

/** The rise in a tenant's target at its first shadow hit. */
function creditAmong(tenantCount, valueBytes) {
  const tenants = Object.fromEntries(Array.from({ length: tenantCount }, (_, i) => [`t${i}`, {}]));
  const cache = open({ capacity: 4 * MiB, tenants });
  let count = 0;
  while (cache.stats().evictions === 0) cache.set('t0', `k${count++}`, 'v'.repeat(valueBytes));
  const before = cache.stats('t0').target;
  for (let i = 0; i < count && cache.stats('t0').target === before; i++) cache.get('t0', `k${i}`);
  return cache.stats('t0').target - before;
}

test('the default credit is capacity / 4096 among few tenants, and 16 entries among many', () => {
  expect(creditAmong(99, 2000) / KiB).toBeCloseTo(1, 2);
  expect(creditAmong(1000, 2000) / 2040).toBeCloseTo(16, 0);
});

test('targets add up to the capacity after many times the capacity has been won', () => {
  const cache = open({ capacity: 128 * KiB });
  missesOfBursts(cache, 2000, (t, key) => [`t${t}`, `k${key}`]);
  const targets = [...cache.tenants()].map((id) => cache.stats(id).target);
  expect(targets.reduce((a, b) => a + b) / (128 * KiB)).toBeCloseTo(1, 2);
});

test('no write asks the policy about all of 20,000 tenants, even after one is configured', () => {
  let asked = 0;
  const sharing = { start: () => ({ target: () => (asked++, 100) }) };
  const cache = open({ capacity: 2 * MiB, sharing });
  let most = 0;
  for (let i = 0; i < 40_000; i++) {
    if (i % 500 === 0) cache.configureTenant('vip', { credit: 1 + i });
    asked = 0;
    cache.set(`t${i}`, 'k', 'v'.repeat(40));
    most = Math.max(most, asked);
  }
  expect(cache.stats().entries).toBeGreaterThan(20_000);
  expect(cache.stats().evictions).toBeGreaterThan(10_000);
  expect(most).toBeLessThan(5000);
});

test('a deep shrink among hundreds of tenants copies a small part of what the cache held', () => {
  const cache = open({ capacity: 16 * MiB });
  const pick = seededPicker();
  for (let i = 0; i < 80_000; i++) cache.set(`t${pick(300)}`, `page:${i}`, 'v'.repeat(150));
  const before = cache.stats().cleaner.bytesMoved;
  cache.resize(MiB);
  expect((cache.stats().cleaner.bytesMoved - before) / MiB).toBeLessThan(5);
});

test("adaptive()'s targets catch up with what thousands of tenants hold", () => {
  const cache = open({ capacity: 16 * MiB, sharing: adaptive() });
  for (let i = 0; i < 5000; i++) cache.set(`t${i}`, 'k', 'v'.repeat(i % 2 ? 968 : 68));
  for (let i = 0; i < 200_000; i++) cache.get('t0', 'k');
  const stats = Array.from({ length: 5000 }, (_, i) => cache.stats(`t${i}`));
  const [small, large] = stats.slice(-2);
  expect(large.target / small.target).toBeCloseTo(large.bytes / small.bytes, 0);
});
