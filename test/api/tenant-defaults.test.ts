import { describe, expect, test } from 'vitest';
import { lfu } from 'memshare';
import { copy } from '../snapshot/helpers.js';
import { errorOf, fill, flood, KiB, MODES, setUp, shareHeld } from './helpers.js';

const LIMIT = 32 * KiB;
const open = (options = {}) => setUp({ tenantDefaults: { limit: LIMIT }, ...options });

describe.each(MODES)('%s cleaner', (cleaner) => {
  test.each([false, true])('a new tenant has the default limit (compress: %s)', (compress) => {
    const { cache } = open({ cleaner, compress });
    const quiet = fill(cache, 'quiet', 50);
    flood(cache, 'noisy');
    expect(cache.stats('noisy').bytes).toBeLessThanOrEqual(LIMIT);
    expect(cache.stats('noisy').bytes).toBeGreaterThan(0.9 * LIMIT);
    expect(shareHeld(cache, 'quiet', quiet)).toBe(1);
  });
});

test.each([
  ['clear', (cache) => cache.clear('a')],
  ['removeTenant', (cache) => cache.removeTenant('a')],
  ['deleting each key', (cache) => [...cache.keys('a')].map((key) => cache.delete('a', key))],
  ['other settings', (cache) => cache.configureTenant('a', { ttl: 50 })],
])('the limit holds after %s', (_, change) => {
  const { cache } = open();
  fill(cache, 'a', 500);
  change(cache);
  fill(cache, 'a', 500, { prefix: 'later' });
  expect(cache.stats('a').limit).toBe(LIMIT);
  expect(cache.stats('a').bytes).toBeLessThanOrEqual(LIMIT);
});

test('tenants that come and go leave no memory behind, and are not listed', () => {
  const { cache } = open({ capacity: '256KiB' });
  const visit = (id) => cache.set(`t${id}`, 'k', 1) && cache.delete(`t${id}`, 'k');
  for (let id = 0; id < 20_000; id++) expect(visit(id)).toBe(true);
  expect(cache.tenants()).toEqual([]);
  expect(cache.stats().allocatedBytes).toBeLessThan(64 * KiB);
});

test("a tenant's own setting beats the default, which beats the cache's", () => {
  const { cache } = setUp({
    ttl: 100,
    tenantDefaults: { ttl: 50, limit: LIMIT, ranking: lfu() },
    tenants: { own: { ttl: 7 }, free: { limit: Infinity } },
  });
  for (const id of ['own', 'free', 'new']) cache.set(id, 'k', 1);
  const settingsOf = (id) => [cache.remainingTtl(id, 'k'), cache.stats(id).limit];
  expect(['own', 'free', 'new'].map(settingsOf)).toEqual([
    [7, LIMIT],
    [50, Infinity],
    [50, LIMIT],
  ]);
  expect(cache.stats('unknown').limit).toBe(LIMIT);
});

test('an entry over the default limit is refused, and a restore keeps within it', async () => {
  const { cache, rejected } = open();
  expect(cache.set('a', 'k', 'x'.repeat(LIMIT))).toBe(false);
  expect(rejected).toEqual([['a', 'k', 'over-limit']]);
  const from = setUp().cache;
  fill(from, 'a', 1000);
  await copy(from, cache);
  expect(cache.stats('a').entries).toBeGreaterThan(100);
  expect(cache.stats('a').bytes).toBeLessThanOrEqual(LIMIT);
});

test.each([
  [{ tenantDefaults: { reserved: 1 } }, /cannot have reserved: any new id would/],
  [{ tenantDefaults: { limit: 'much' } }, /limit of tenantDefaults/],
  [{ tenantDefaults: { limits: 1 } }, /unknown option "limits"/],
  [{ tenantDefaults: null }, /tenantDefaults must be an object/],
  [{ tenants: { a: { reserved: 2 * LIMIT } } }, /limit of tenant "a"/],
])('%o is refused', (options, message) => {
  expect(errorOf(() => open(options)).message).toMatch(message);
});
