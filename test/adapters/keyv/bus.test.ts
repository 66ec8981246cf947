import { KeyvMemshare } from 'memshare/keyv';
import { expect, it } from 'vitest';
import { openTwoOnBus } from '../caches-on-a-bus.js';

async function setUp(busOptions) {
  const [here, there] = await openTwoOnBus(busOptions);
  const [store, other] = [here, there].map(({ cache }) => new KeyvMemshare(cache));
  await other.set('plan', 'free');
  await there.sent();
  return { here, store, other };
}

it.each([
  ['delete', (store) => store.delete('plan')],
  ['deleteMany', (store) => store.deleteMany(['plan'])],
  ['clear', (store) => store.clear()],
])('%s reaches other processes, though nothing was here', async (_, remove) => {
  const { here, store, other } = await setUp();
  await remove(store);
  expect([await here.sent(), await other.get('plan')]).toEqual([1, undefined]);
});

it.each([
  ['set', (store) => store.set('plan', 'pro')],
  ['set that fails', (store) => store.set('plan', () => {})],
  ['setMany that fails', (store) => store.setMany([{ key: 'plan', value: () => {} }])],
])('a %s reaches them only with sets', async (_, write) => {
  for (const sets of [false, true]) {
    const { here, store, other } = await setUp({ sets });
    await write(store).catch(() => {});
    await here.sent();
    expect(await other.has('plan')).toBe(!sets);
  }
});

it('misses while cut off, and what it removes then stays removed', async () => {
  const { here, store } = await setUp();
  await store.setMany(['a', 'b'].map((key) => ({ key, value: key })));
  const reconnect = here.cutOff();
  expect([await store.get('a'), await store.has('a')]).toEqual([undefined, false]);
  expect((await store.iterator().next()).done).toBe(true);
  await store.delete('b');
  reconnect();
  expect(await store.getMany(['a', 'b'])).toEqual(['a', undefined]);
});
