import { createCache } from 'cache-manager';
import Keyv5 from 'keyv';
import Keyv6 from 'keyv6';
import { Memshare } from 'memshare';
import { KeyvMemshare } from 'memshare/keyv';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';

let cache;
beforeEach(() => {
  vi.useFakeTimers();
  cache = new Memshare({ capacity: '1MiB', cleaner: 'inline' });
});
afterEach(() => {
  cache.close();
  vi.useRealTimers();
});

async function contentsOf(keyv) {
  const contents = {};
  for await (const [key, value] of keyv.iterator()) contents[key] = value;
  return contents;
}

describe.each([
  { version: 5, Keyv: Keyv5, unserialized: { serialize: undefined, deserialize: undefined } },
  { version: 6, Keyv: Keyv6, unserialized: { serialization: false } },
])('Keyv $version', ({ version, Keyv, unserialized }) => {
  const open = (options = {}, tenant = 'acme') =>
    new Keyv({ store: new KeyvMemshare(cache, { tenant }), ...options });

  it('keeps its entries in the given tenant, and counts its reads there', async () => {
    const keyv = open();
    expect(await keyv.set('user', { name: 'Ada' })).toBe(true);
    expect(await keyv.get('user')).toEqual({ name: 'Ada' });
    expect(await open({}, 'other').get('user')).toBeUndefined();
    expect(cache.stats('acme')).toMatchObject({ entries: 1, hits: 1 });
  });

  it('clears one namespace, and spares the others and the rest of the tenant', async () => {
    const all = [undefined, 'a', 'a:b'].map((namespace) => open({ namespace }));
    cache.set('acme', 'key', 'direct');
    for (const cleared of all) {
      for (const [i, keyv] of all.entries()) await keyv.set('key', i);
      await cleared.clear();
      const values = await Promise.all(all.map((keyv) => keyv.get('key')));
      expect(values).toEqual(all.map((keyv, i) => (keyv === cleared ? undefined : i)));
    }
    expect(cache.get('acme', 'key')).toBe('direct');
  });

  it('sees and clears what another store wrote to its namespace', async () => {
    await open({ namespace: 'n' }).set('key', 1);
    const keyv = open({ namespace: 'n' });
    expect(await keyv.get('key')).toBe(1);
    await keyv.clear();
    expect(await contentsOf(keyv)).toEqual({});
  });

  it.each([':', '::', '":', '\\":'])('keeps apart namespaces that hold %s', async (separator) => {
    const outer = open({ namespace: 'a' });
    const inner = open({ namespace: `a${separator}b` });
    await outer.set(`b${separator}c`, 'outer');
    await inner.set('c', 'inner');
    expect(Object.values(await contentsOf(outer))).toEqual(['outer']);
    expect(Object.values(await contentsOf(inner))).toEqual(['inner']);
  });

  it('iterates over its live entries', async () => {
    const keyv = open({ namespace: 'n' });
    await keyv.set('a:1', 1);
    await keyv.set('b', 2, 10);
    vi.advanceTimersByTime(11);
    expect(await contentsOf(keyv)).toEqual({ 'a:1': 1 });
  });

  it('hands lifetimes to the cache, so that entries leave without being read', async () => {
    await open().set('key', 1, 500);
    const [key] = cache.keys('acme');
    expect(cache.remainingTtl('acme', key)).toBe(500);
  });

  it("takes a lifetime of 0 as none, whatever Keyv's and the tenant's defaults", async () => {
    cache.configureTenant('acme', { ttl: 10 });
    const keyv = open({ ttl: 100 });
    await keyv.set('lasting', 1, 0);
    await keyv.set('default', 2);
    vi.advanceTimersByTime(50);
    expect(await keyv.getMany(['lasting', 'default'])).toEqual([1, 2]);
    vi.advanceTimersByTime(1e9);
    expect(await keyv.getMany(['lasting', 'default'])).toEqual([1, undefined]);
  });

  it('reports a refused value, and keeps no older one', async () => {
    const keyv = open();
    const huge = 'x'.repeat(2 ** 20);
    await keyv.set('key', 'small');
    expect(await keyv.set('key', huge)).toBe(false);
    expect(await keyv.has('key')).toBe(false);
    const entries = [huge, 'small'].map((value, i) => ({ key: `k${i}`, value }));
    expect(await keyv.setMany(entries)).toEqual([false, true]);
  });

  it('keeps no older value after an error either', async () => {
    const keyv = open(unserialized);
    const onError = vi.fn();
    keyv.on('error', onError);
    const uncopyable = { method() {} };
    for (const key of 'abc') await keyv.set(key, 'old');
    expect(await keyv.set('a', uncopyable)).toBe(false);
    const entries = [
      { key: 'b', value: 'new' },
      { key: 'c', value: uncopyable },
    ];
    expect(await keyv.setMany(entries)).toEqual([false, false]);
    expect(await keyv.hasMany([...'abc'])).toEqual([false, false, false]);
    expect(onError).toHaveBeenCalledTimes(2);
  });

  it('lets no lifetime slide, whatever the tenant says', async () => {
    cache.configureTenant('acme', { sliding: true });
    const keyv = open();
    await keyv.set('key', 1, 500);
    vi.advanceTimersByTime(200);
    await keyv.get('key');
    expect(cache.remainingTtl('acme', ...cache.keys('acme'))).toBe(300);
  });

  it("answers deleteMany in this version's form", async () => {
    const keyv = open();
    await keyv.setMany(['a', 'b'].map((key) => ({ key, value: 1 })));
    expect(await keyv.deleteMany(['missing', 'a'])).toEqual(version === 5 ? false : [false, true]);
    expect(await keyv.hasMany(['a', 'b'])).toEqual([false, true]);
  });

  it('stores structured values once serialization is off', async () => {
    const keyv = open(unserialized);
    const value = new Map([[1n, new Date(0)]]);
    await keyv.set('key', value);
    expect(await keyv.get('key')).toEqual(value);
  });

  it('leaves the cache open on disconnect', async () => {
    await open().disconnect();
    expect(cache.set('acme', 'key', 1)).toBe(true);
  });

  it("reports a closed cache through Keyv's error event", async () => {
    const keyv = open();
    const onError = vi.fn();
    keyv.on('error', onError);
    cache.close();
    expect(await keyv.set('key', 1)).toBe(false);
    expect(onError).toHaveBeenCalledWith(expect.objectContaining({ code: 'ERR_MEMSHARE_CLOSED' }));
  });
});

describe('cache-manager', () => {
  const open = () => createCache({ stores: [new Keyv5(new KeyvMemshare(cache))], ttl: 1000 });

  it('wraps a loader until the lifetime is over', async () => {
    const manager = open();
    let loads = 0;
    const read = () => manager.wrap('key', () => ++loads);
    expect([await read(), await read()]).toEqual([1, 1]);
    vi.advanceTimersByTime(1001);
    expect(await read()).toBe(2);
    expect(cache.tenants()).toEqual(['keyv']);
  });

  it('never hits in wrap with Keyv 6, as the docs warn', async () => {
    const manager = createCache({ stores: [new Keyv6(new KeyvMemshare(cache))], ttl: 1000 });
    let loads = 0;
    const read = () => manager.wrap('key', () => ++loads);
    expect([await read(), await read()]).toEqual([1, 2]);
  });

  it('reads, writes and removes many keys', async () => {
    const manager = open();
    const keys = ['a', 'b', 'c'];
    await manager.mset(keys.map((key, value) => ({ key, value })));
    await manager.mdel(['b']);
    expect(await manager.mget(keys)).toEqual([0, undefined, 2]);
    await manager.clear();
    expect(await manager.get('a')).toBeUndefined();
  });
});

describe('KeyvMemshare', () => {
  it('takes a lifetime of 0 as none when it is called directly', async () => {
    const store = new KeyvMemshare(cache);
    expect(await store.set('key', 1, 0)).toBe(true);
    vi.advanceTimersByTime(1e9);
    expect(await store.get('key')).toBe(1);
  });

  it('keeps no older value after a lifetime that is no number', async () => {
    const store = new KeyvMemshare(cache);
    await store.set('key', 'old');
    await expect(store.set('key', 'new', '5000')).rejects.toThrow('ttl');
    expect(await store.has('key')).toBe(false);
  });

  it.each([
    ['a cache that is none', () => new KeyvMemshare(new Map()), 'INVALID_TYPE'],
    ['a tenant in place of options', () => new KeyvMemshare(cache, 'acme'), 'INVALID_TYPE'],
    ['a tenant that is no string', () => new KeyvMemshare(cache, { tenant: 1 }), 'INVALID_TYPE'],
    ['an unknown option', () => new KeyvMemshare(cache, { ttl: 1 }), 'UNKNOWN_OPTION'],
    ['a key that is no string', () => new KeyvMemshare(cache).get({}), 'INVALID_TYPE'],
  ])('refuses %s', async (_, call, code) => {
    await expect(async () => call()).rejects.toMatchObject({ code: `ERR_MEMSHARE_${code}` });
  });
});
