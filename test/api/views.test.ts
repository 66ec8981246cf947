import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { setUp } from './helpers.js';

test('each method of a view acts on its own tenant alone', async () => {
  const { cache } = setUp();
  cache.set('other', 'k', 'theirs', { tags: ['t'] });
  const view = cache.tenant('own');
  expect([view.id, view.get('k'), view.has('k')]).toEqual(['own', undefined, false]);
  expect(view.set('k', 'ours', { ttl: 5, tags: ['t'] })).toBe(true);
  expect([view.get('k'), view.peek('k'), cache.peek('own', 'k')]).toEqual(Array(3).fill('ours'));
  expect([view.remainingTtl('k'), view.touch('k', 9), view.remainingTtl('k')]).toEqual([
    5,
    true,
    9,
  ]);
  expect(await view.fetch('loaded', () => 1, { ttl: 3 })).toBe(1);
  expect([...view.keys({ prefix: 'l' })]).toEqual(['loaded']);
  expect([...view.entries({ prefix: 'k' })]).toEqual([['k', 'ours']]);
  expect(view.stats()).toEqual(cache.stats('own'));
  view.invalidateTag('t');
  expect([view.has('k'), view.remainingTtl('loaded'), view.delete('loaded')]).toEqual([
    false,
    3,
    true,
  ]);
  view.set('k', 1);
  view.clear();
  expect([view.has('k'), cache.get('other', 'k')]).toEqual([false, 'theirs']);
});

test('a view offers no way to another tenant', () => {
  const { cache } = setUp();
  cache.set('secret', 'k', 1);
  const view = cache.tenant('own');
  expect(Reflect.set(view, 'id', 'secret')).toBe(false);
  expect(view.get.call({ id: 'secret' }, 'k')).toBeUndefined();
  expect(view.stats('secret').entries).toBe(0);
  view.clear('secret');
  expect(cache.get('secret', 'k')).toBe(1);
  expect(inspect(view, { showHidden: true, depth: 9 })).not.toMatch(/secret|Memshare/);
  for (const name of ['tenant', 'tenants', 'configureTenant', 'resize', 'close']) {
    expect(view).not.toHaveProperty(name);
  }
});

test('a view takes no place, outlives removeTenant, and ends with the cache', () => {
  const { cache } = setUp();
  const { get, set } = cache.tenant('a');
  expect(cache.tenants()).toEqual([]);
  set('k', 1);
  cache.removeTenant('a');
  expect([get('k'), set('k', 2), get('k')]).toEqual([undefined, true, 2]);
  cache.close();
  expect(() => get('k')).toThrow('closed');
});
