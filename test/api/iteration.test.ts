import { describe, expect, test } from 'vitest';
import { fill, flood, MODES, nextTurn, setUp, VALUE } from './helpers.js';

test("keys and entries list one tenant's entries, by prefix, and count no hit", () => {
  const { cache } = setUp();
  for (const key of ['user:1', 'user:\u4E2D', 'user', 'post:user:1']) cache.set('a', key, { key });
  cache.set('b', 'user:2', 1);
  expect([...cache.keys('a', { prefix: 'user:' })].sort()).toEqual(['user:1', 'user:\u4E2D']);
  expect([...cache.keys('a', { prefix: '' })]).toHaveLength(4);
  expect([...cache.keys('a', { prefix: '.*' })]).toEqual([]);
  expect([...cache.entries('a', { prefix: 'p' })]).toEqual([
    ['post:user:1', { key: 'post:user:1' }],
  ]);
  expect([...cache.keys('unknown')]).toEqual([]);
  expect(cache.stats()).toMatchObject({ hits: 0, misses: 0 });
});

describe.each(MODES)('%s cleaner', (cleaner) => {
  test.each(
    Object.entries({
      reads: (cache, key) => cache.get('a', key),
      overwrites: (cache, key, step) => cache.set('a', key, 'x'.repeat(step % 300)),
      deletes: (cache, key, step) => cache.delete('a', `spare${step}`),
      'index growth': (cache, key) => fill(cache, 'a', 3, { prefix: `${key}+`, value: '' }),
      cleaning: (cache) => flood(cache, 'b', 0.005),
      resizes: (cache, key, step) => {
        if (step % 100 === 0) cache.resize(step % 200 === 0 ? '8MiB' : '640KiB');
      },
      'index shrinkage': (cache, key, step) => {
        if (step === 10) fill(cache, 'b', 8000, { value: '' });
        if (step === 200) cache.clear('b');
        if (step === 250) flood(cache, 'b', 1);
      },
    }),
  )('under %s, each entry that stays is yielded exactly once', async (_, disturb) => {
    const { cache } = setUp({
      cleaner,
      tenants: { a: { reserved: '512KiB' } },
      onRemove: undefined,
    });
    const stayers = fill(cache, 'a', 300, { prefix: 'stays' });
    fill(cache, 'a', 200, { prefix: 'spare' });
    const seen = [];
    for (const key of cache.keys('a')) {
      if (!cache.has('a', key) || seen.length > 20_000) expect.unreachable(key);
      if (!key.includes('+')) disturb(cache, key, seen.length);
      if (seen.push(key) % 100 === 0) await nextTurn();
    }
    expect(seen.filter((key) => /^stays\d+$/.test(key)).sort()).toEqual(stayers.sort());
  });
});

test('iteration ends though each step adds a key', () => {
  const { cache } = setUp();
  fill(cache, 'a', 200, { value: '' });
  let steps = 0;
  for (const key of cache.keys('a')) {
    cache.set('a', `${key}+`, '');
    if (++steps === 10_000) break;
  }
  expect(steps).toBeLessThan(10_000);
});

test('each key can be deleted as it is yielded', () => {
  const { cache } = setUp();
  fill(cache, 'a', 500);
  for (const key of cache.keys('a')) cache.delete('a', key);
  expect(cache.stats().entries).toBe(0);
});

test('entries yields the value of the moment', () => {
  const { cache } = setUp();
  fill(cache, 'a', 20);
  const iterator = cache.entries('a');
  expect(iterator.next().value[1]).toBe(VALUE);
  fill(cache, 'a', 20, { value: 'new' });
  expect(Array.from(iterator, ([, value]) => value)).toEqual(Array(19).fill('new'));
});

test.each(['clear', 'removeTenant'])(
  "after %s, it never yields another tenant's keys",
  (method) => {
    const { cache } = setUp();
    fill(cache, 'a', 100);
    const iterator = cache.keys('a');
    iterator.next();
    cache[method]('a');
    fill(cache, 'b', 100);
    expect([...iterator]).toEqual([]);
  },
);

test('an open iterator throws once the cache is closed', () => {
  const { cache } = setUp();
  fill(cache, 'a', 10);
  const [begun, unbegun] = [cache.keys('a'), cache.entries('a')];
  begun.next();
  cache.close();
  expect(() => begun.next()).toThrow('closed');
  expect(() => unbegun.next()).toThrow('closed');
});
