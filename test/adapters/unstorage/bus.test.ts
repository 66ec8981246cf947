import memshareDriver from 'memshare/unstorage';
import { createStorage } from 'unstorage';
import { expect, it } from 'vitest';
import { openTwoOnBus } from '../caches-on-a-bus.js';

const KEYS = ['a', 'a:b:1', 'a:bc:2', 'ab:3'];

/** Only the second process has items. */
async function setUp(base) {
  const [here, there] = await openTwoOnBus();
  const [driver, other] = [here, there].map(({ cache }) => memshareDriver({ cache, base }));
  for (const key of KEYS) other.setItem(key, 'value');
  return { here, there, driver, other, left: () => other.getKeys().sort() };
}

it.each([
  ['removeItem', undefined, (driver) => driver.removeItem('a'), KEYS.slice(1)],
  ['clear', undefined, (driver) => createStorage({ driver }).clear(), []],
  ['clear of a driver with a base', 'app', (driver) => createStorage({ driver }).clear(), []],
  ['clear of a prefix', undefined, (driver) => driver.clear('a'), ['a', 'ab:3']],
  ['clear of a longer prefix', 'app/v1', (driver) => driver.clear('a/b'), ['a', 'a:bc:2', 'ab:3']],
])('%s reaches other processes, though nothing was here', async (_, base, remove, expected) => {
  const { here, there, driver, left } = await setUp(base);
  await remove(driver);
  expect([await here.sent(), await there.sent(), left()]).toEqual([1, 0, expected]);
});

it("spares another base's items", async () => {
  const { here, left } = await setUp('app');
  memshareDriver({ cache: here.cache, base: 'ap' }).clear();
  await here.sent();
  expect(left()).toEqual(KEYS);
});

it('stores and clears keys of more segments than an entry can have tags', async () => {
  const { here, driver, other, left } = await setUp();
  const deep = 'x:'.repeat(1100);
  other.setItem(`${deep}key`, 'value');
  expect(other.hasItem(`${deep}key`)).toBe(true);
  driver.clear(deep);
  await here.sent();
  expect(left()).toEqual(KEYS);
});

it('clears items that were stored with no tags', async () => {
  const { there, other, left } = await setUp();
  there.cache.set('unstorage', 'a:restored', 'value');
  other.clear('a');
  expect(left()).toEqual(['a', 'ab:3']);
});

it('misses while cut off, and a prefix that it clears then stays cleared', async () => {
  const { there, other, left } = await setUp();
  const reconnect = there.cutOff();
  expect([other.getItem('a'), other.hasItem('a'), other.getMeta('a'), left()]).toEqual([
    null,
    false,
    null,
    [],
  ]);
  other.clear('a');
  reconnect();
  expect(left()).toEqual(['a', 'ab:3']);
});
