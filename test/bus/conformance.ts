/** What every transport must do. `connect` resolves to a function that makes a bus from its options. */
import { expect, test } from 'vitest';
import { comesToHold, eventually, fill, newChannel, openPair, openWithBus } from './helpers.js';

/** On a busy machine, a short `maxLag` would cut caches off in the middle of a test. */
const PATIENT = { maxLag: 30_000 };

export function carriesRemovals(connect) {
  test('each kind of removal reaches the other caches of its channel, and takes no more', async () => {
    const makeBus = await connect();
    const { a, b } = await openPair(makeBus, PATIENT);
    const elsewhere = openWithBus(makeBus, { channel: newChannel(), ...PATIENT });
    await elsewhere.bus.ready();
    for (const each of [b, elsewhere]) {
      fill(each, 'acme', ['deleted', 'kept', 'touched']);
      each.cache.set('acme', 'tagged', 'old', { tags: ['users'] });
      fill(each, 'cleared', ['k']);
      fill(each, 'removed', ['k']);
    }

    a.cache.set('acme', 'kept', 'new');
    a.cache.delete('acme', 'deleted');
    a.cache.touch('acme', 'touched', 0);
    a.cache.invalidateTag('acme', 'users');
    a.cache.clear('cleared');
    a.cache.removeTenant('removed');
    a.cache.set('acme', 'deleted', 'stored since');
    await a.bus.flush();
    await eventually(() => expect(b.bus.stats().received).toBe(5));
    expect([...b.cache.entries('acme')]).toEqual([['kept', 'old']]);
    expect([b.cache.has('cleared', 'k'), b.cache.has('removed', 'k')]).toEqual([false, false]);

    // By the time that it hears this, the sender has passed its own message.
    b.cache.delete('acme', 'kept');
    await comesToHold(a, 'acme', ['deleted']);
    expect(a.bus.stats()).toMatchObject({ sent: 5, received: 1, waiting: 0, drops: 0 });

    b.cache.clear();
    await comesToHold(a, 'acme', []);
    expect(elsewhere.cache.stats().entries).toBe(6);
    expect([a.errors, b.errors]).toEqual([[], []]);
  });

  test('every key and tag that a cache takes travels, and so does a flood', async () => {
    const { a, b } = await openPair(await connect(), PATIENT);
    const tenant = `\0"\ud800${'é'.repeat(1000)}`;
    const long = 'k'.repeat(65_535);
    const odd = ['', '\0', '\ud800', '\'\\"', '😀', `${long}1`, `${long}2`, '\0'.repeat(65_536)];
    const flood = Array.from({ length: 5000 }, (_, i) => `user:${i}`);
    const longTag = '"'.repeat(100_000);
    fill(b, tenant, [...odd, '\ud801', '\ufffd']);
    fill(b, 'acme', [...flood, 'kept']);
    b.cache.set(tenant, 'tagged', 'old', { tags: [longTag] });
    expect(b.cache.stats(tenant).entries).toBe(odd.length + 3);

    for (const key of odd) a.cache.delete(tenant, key);
    a.cache.invalidateTag(tenant, longTag);
    for (const key of flood) a.cache.delete('acme', key);
    await comesToHold(b, 'acme', ['kept']);
    await comesToHold(b, tenant, ['\ud801', '\ufffd']);
    expect([a.errors, b.errors]).toEqual([[], []]);
  });

  test('a cache that closes still sends what was waiting', async () => {
    const makeBus = await connect();
    const { a, b } = await openPair(makeBus, PATIENT);
    fill(b, 'acme', ['gone', 'kept']);
    a.cache.delete('acme', 'gone');
    a.cache.close();
    await comesToHold(b, 'acme', ['kept']);
  });
}
