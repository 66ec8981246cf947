import { expect, test, vi } from 'vitest';
import type { TenantView } from 'memshare';
import { createTestCache } from 'memshare/testing';

const MINUTE_MS = 60_000;

/** The code under test. A price is fresh for a minute, and better than nothing for an hour more. */
function createPrices(cache: TenantView<number>, lookUp: (product: string) => Promise<number>) {
  const options = { ttl: MINUTE_MS, staleIfError: 60 * MINUTE_MS };
  return (product: string) => cache.fetch(product, () => lookUp(product), options);
}

function setUp() {
  const cache = createTestCache<number>();
  const lookUp = vi.fn().mockResolvedValueOnce(5).mockResolvedValue(6);
  return { cache, lookUp, priceOf: createPrices(cache.tenant('shop'), lookUp) };
}

test('a price is looked up again after a minute', async () => {
  const { cache, priceOf } = setUp();
  expect(await priceOf('tea')).toBe(5);
  cache.advance(MINUTE_MS - 1);
  expect(await priceOf('tea')).toBe(5);
  cache.advance(1);
  expect(await priceOf('tea')).toBe(6);
});

test('an evicted price is looked up again', async () => {
  const { cache, priceOf } = setUp();
  await priceOf('tea');
  cache.evict('shop', 'tea');
  expect(await priceOf('tea')).toBe(6);
});

test('an old price covers an outage of up to an hour', async () => {
  const { cache, lookUp, priceOf } = setUp();
  await priceOf('tea');
  lookUp.mockRejectedValue(new Error('database is down'));
  cache.advance(60 * MINUTE_MS);
  expect(await priceOf('tea')).toBe(5);
  cache.advance(MINUTE_MS);
  await expect(priceOf('tea')).rejects.toThrow('database is down');
});
