import { describe, expect, test } from 'vitest';
import { fail, flood, MODES, setUp } from './helpers.js';

describe.each([
  ['short', 'v'],
  ['chunked', 'v'.repeat(9000)],
])('a %s sliding entry', (_, value) => {
  test('lives on while it is hit, but not while it is only looked at', async () => {
    const { cache, time } = setUp();
    cache.set('a', 'k', value, { ttl: 100, sliding: true, tags: ['t'] });
    for (const hit of [() => cache.get('a', 'k'), () => cache.fetch('a', 'k', fail)]) {
      time.now += 99;
      expect([await hit(), cache.remainingTtl('a', 'k')]).toEqual([value, 100]);
    }
    time.now += 99;
    expect([cache.has('a', 'k'), cache.peek('a', 'k')]).toEqual([true, value]);
    time.now++;
    expect(cache.get('a', 'k')).toBeUndefined();
  });

  test.each(MODES)('keeps sliding as the %s cleaner moves it', (cleaner) => {
    const { cache, time } = setUp({ cleaner, tenants: { a: { reserved: '64KiB' } } });
    cache.set('a', 'k', value, { ttl: 100, sliding: true });
    for (const capacity of ['1MiB', '256KiB', '512KiB']) {
      cache.resize(capacity);
      time.now += 90;
      flood(cache, 'b');
      expect([cache.get('a', 'k'), cache.remainingTtl('a', 'k')]).toEqual([value, 100]);
    }
  });
});

test("a call's setting overrides the tenant's, which overrides the cache's", () => {
  const { cache, time } = setUp({
    ttl: 100,
    sliding: true,
    tenants: { fixed: { sliding: false } },
  });
  const cases = [
    ['a', 'default', {}],
    ['a', 'call', { sliding: false }],
    ['fixed', 'default', {}],
    ['fixed', 'call', { sliding: true }],
  ];
  for (const [tenant, key, options] of cases) cache.set(tenant, key, 1, options);
  time.now = 60;
  const left = cases.map(([id, key]) => cache.get(id, key) && cache.remainingTtl(id, key));
  expect(left).toEqual([100, 40, 40, 100]);
});

test('touch changes the lifetime that a hit gives', () => {
  const { cache, time } = setUp();
  cache.set('a', 'k', 1, { ttl: 100, sliding: true });
  cache.touch('a', 'k', 30);
  time.now = 20;
  expect([cache.get('a', 'k'), cache.remainingTtl('a', 'k')]).toEqual([1, 30]);
});

test('the stale window slides too, but a stale hit makes nothing fresh', async () => {
  const { cache, time } = setUp();
  const options = { ttl: 100, sliding: true, staleWhileRevalidate: 50 };
  await cache.fetch('a', 'k', () => 'old', options);
  time.now = 90;
  cache.get('a', 'k');
  time.now = 239;
  expect([await cache.fetch('a', 'k', fail, options), cache.has('a', 'k')]).toEqual(['old', false]);
  time.now = 240;
  expect(await cache.fetch('a', 'k', () => 'new', options)).toBe('new');
});
