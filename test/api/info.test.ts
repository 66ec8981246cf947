import { inspect } from 'node:util';
import { expect, test, vi } from 'vitest';
import { fail, setUp } from './helpers.js';

test.each([10, 50_000])('info describes an entry of %i bytes, and changes nothing', (length) => {
  const { cache, time } = setUp();
  cache.set('a', 'k', 'v'.repeat(length), { ttl: 100, sliding: true });
  const { bytes } = cache.stats('a');
  cache.set('a', 'tagged', 1, { tags: ['x', '☃', 'x'] });
  cache.get('a', 'k');
  time.now = 30;
  const before = cache.stats();
  const info = { bytes, remainingTtl: 70, isStale: false, tags: [], accesses: 2 };
  expect([cache.info('a', 'k'), cache.tenant('a').info('k')]).toEqual([info, info]);
  expect(cache.info('a', 'tagged')).toMatchObject({ remainingTtl: Infinity, tags: ['x', '☃'] });
  expect(cache.stats()).toEqual(before);
});

test('info shows a stale entry, and neither shows nor removes one that is gone', async () => {
  const { cache, time, removed } = setUp();
  await cache.fetch('a', 'k', () => 1, { ttl: 10, staleIfError: 20 });
  cache.set('a', 'tagged', 1, { tags: ['t'] });
  cache.invalidateTag('a', 't');
  time.now = 15;
  expect(cache.info('a', 'k')).toMatchObject({ isStale: true, remainingTtl: -5 });
  time.now = 30;
  for (const key of ['k', 'tagged', 'absent']) expect(cache.info('a', key)).toBeUndefined();
  expect([cache.info('unknown', 'k'), removed]).toEqual([undefined, []]);
});

test('info decodes no value', () => {
  const decode = vi.fn(fail);
  const { cache } = setUp({ compress: true, codec: { encode: () => Buffer.alloc(999), decode } });
  cache.set('a', 'k', {});
  expect(cache.info('a', 'k').bytes).toBeLessThan(200);
  expect(decode).not.toHaveBeenCalled();
});

test('console.log shows the main figures, and no tenant, key or value', () => {
  const { cache } = setUp();
  cache.set('secret', 'secret', 'secret');
  const shown = inspect({ cache }, { depth: 9, showHidden: true });
  expect(shown).toMatch(/Memshare \{\s+capacity: 1048576,[^}]+entries: 1,\s+tenants: 1,/);
  expect(shown).not.toContain('secret');
  expect(inspect({ cache }, { depth: 0 })).toBe('{ cache: [Memshare] }');
  cache.close();
  expect(inspect(cache)).toBe('Memshare <closed>');
});
