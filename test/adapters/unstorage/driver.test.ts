import fc from 'fast-check';
import { createTestCache } from 'memshare/testing';
import memshareDriver from 'memshare/unstorage';
import { createStorage, prefixStorage, restoreSnapshot, snapshot } from 'unstorage';
import overlayDriver from 'unstorage/drivers/overlay';
import { describe, expect, it, vi } from 'vitest';

function open(options = {}, cache = createTestCache()) {
  const driver = memshareDriver({ cache, ...options });
  return { cache, driver, storage: createStorage({ driver }) };
}

const sorted = async (keys) => (await keys).toSorted();
const withCode = (code) => expect.objectContaining({ code: `ERR_MEMSHARE_${code}` });

it.each([undefined, 'app'])("answers as unstorage's own driver does, with base %s", (base) => {
  const path = (minLength) =>
    fc
      .array(fc.constantFrom('a', 'ab', 'é'), { minLength, maxLength: 3 })
      .map((segments) => segments.join('/'));
  const key = path(1);
  const value = fc.oneof(fc.string({ unit: 'binary' }), fc.jsonValue({ maxDepth: 2 }));
  const call = (method, ...args) => fc.tuple(fc.constant(method), ...args);
  const calls = fc.oneof(
    call('setItem', key, value),
    call('setItemRaw', key, fc.oneof(fc.uint8Array(), fc.uint8Array().map(Buffer.from), fc.date())),
    call('setItems', fc.array(fc.record({ key, value }))),
    call('setMeta', key, fc.constant({ note: 1 })),
    call('getItems', fc.array(key)),
    ...['getItem', 'getItemRaw', 'hasItem', 'getMeta'].map((method) => call(method, key)),
    call('removeItem', key, fc.record({ removeMeta: fc.boolean() })),
    call('getKeys', path(0), fc.record({ maxDepth: fc.nat(2) }, { requiredKeys: [] })),
    call('clear', path(0)),
  );
  const property = fc.asyncProperty(fc.array(calls, { size: 'medium' }), async (script) => {
    const { cache, storage } = open({ base });
    storage.mount('a', memshareDriver({ cache, base, tenant: 'mounted' }));
    const model = createStorage().mount('a', createStorage().getMount().driver);
    for (const [method, ...args] of script) {
      const results = await Promise.all([storage, model].map((each) => each[method](...args)));
      const [ours, theirs] = method === 'getKeys' ? results.map((keys) => keys.sort()) : results;
      expect(ours).toStrictEqual(theirs);
    }
  });
  return fc.assert(property, { seed: 1, numRuns: 50 });
});

describe('items', () => {
  it('are null when absent, from the driver itself too', async () => {
    const { driver, storage } = open();
    expect([driver.getItem('k'), driver.getItemRaw('k')]).toEqual([null, null]);
    expect(await storage.getItems(['k'])).toEqual([{ key: 'k', value: null }]);
  });

  it.each([0, '', false, new Map([[1n, new Date(0)]])])('keep the raw value %o', async (value) => {
    const { storage } = open();
    await storage.setItemRaw('k', value);
    expect(await storage.getItemRaw('k')).toStrictEqual(value);
  });

  it('are copies', async () => {
    const { storage } = open();
    const bytes = Buffer.from('abc');
    await storage.setItemRaw('k', bytes);
    bytes.fill(0);
    expect(await storage.getItemRaw('k')).toEqual(Buffer.from('abc'));
  });

  it('are absent after a write that the cache refuses', async () => {
    const onReject = vi.fn();
    const { storage } = open({}, createTestCache({ maxEntrySize: 100, onReject }));
    await storage.setItem('k', 'old');
    await storage.setItem('k', 'x'.repeat(200));
    expect(await storage.getItem('k')).toBeNull();
    expect(onReject).toHaveBeenCalledWith('unstorage', 'k', 'entry-too-large');
  });

  it('work under prefixes, overlays, snapshots and watchers', async () => {
    const [top, bottom] = [open(), open()];
    await restoreSnapshot(bottom.storage, { 'a:1': 'under' });
    const driver = overlayDriver({ layers: [top.driver, bottom.driver] });
    const storage = createStorage({ driver });
    await prefixStorage(storage, 'a').setItem('2', 'over');
    expect(await snapshot(storage, 'a')).toEqual({ 1: 'under', 2: 'over' });

    const listener = vi.fn();
    await top.storage.watch(listener);
    await top.storage.removeItem('a:2');
    expect(listener.mock.calls).toEqual([['remove', 'a:2']]);
  });
});

describe('lifetimes', () => {
  const writes = {
    setItem: (storage, options) => storage.setItem('k', 1, options),
    setItemRaw: (storage, options) => storage.setItemRaw('k', Buffer.of(1), options),
    setItems: (storage, options) => storage.setItems([{ key: 'k', value: 1 }], options),
    'one of setItems': (storage, options) => storage.setItems([{ key: 'k', value: 1, options }]),
  };

  describe.each(Object.entries(writes))('of %s', (_, write) => {
    it.each([
      [{}, undefined, 7000],
      [{}, { ttl: 60 }, 60_000],
      [{}, { ttl: 0.25 }, 250],
      [{}, { ttl: 0 }, Infinity],
      [{}, { ttl: -1 }, undefined],
      [{ ttl: 30 }, { unrelated: true }, 30_000],
      [{ ttl: 30 }, { ttl: null }, 30_000],
      [{ ttl: 30 }, { ttl: 60 }, 60_000],
      [{ ttl: 30 }, { ttl: 0 }, Infinity],
      [{ ttl: 0 }, undefined, Infinity],
    ])('with %j and %j are %s ms', async (driverOptions, itemOptions, expectedMs) => {
      const { cache, storage } = open(driverOptions, createTestCache({ ttl: 7000 }));
      await write(storage, itemOptions);
      expect(cache.remainingTtl('unstorage', 'k')).toBe(expectedMs);
    });
  });

  it('show in the meta, and end', async () => {
    const { cache, storage } = open();
    await storage.setItem('brief', 1, { ttl: 10 });
    await storage.setItem('lasting', 1);
    cache.advance(9999);
    expect(await storage.getMeta('brief')).toEqual({ ttl: 1 });
    expect(await storage.getMeta('lasting')).toEqual({});
    cache.advance(1);
    expect(await storage.getItem('brief')).toBeNull();
    expect(await storage.getMeta('brief')).toEqual({});
    expect(await storage.getKeys()).toEqual(['lasting']);
  });

  it.each([
    ['60', 'INVALID_TYPE'],
    [NaN, 'OUT_OF_RANGE'],
  ])('of %o are an error, which keeps the old item', async (ttl, code) => {
    const { storage } = open();
    await storage.setItem('k', 'old');
    await expect(storage.setItem('k', 'new', { ttl })).rejects.toEqual(withCode(code));
    expect(await storage.getItem('k')).toBe('old');
  });
});

describe('a base', () => {
  it.each(['a', 'a:'])('of %s lists and clears whole segments', async (base) => {
    const { driver, storage } = open({ base: 'app' });
    await restoreSnapshot(storage, { a: 1, 'a:1': 1, 'a:b:1': 1, 'ab:1': 1 });
    expect(await sorted(driver.getKeys(base))).toEqual(['a:1', 'a:b:1']);
    driver.clear(base);
    expect(await sorted(storage.getKeys())).toEqual(['a', 'ab:1']);
  });

  it.each(['a/b', '/a/b/', 'a\\b', 'a//b', ':a::b:', 'a/b?query'])(
    'reads the base %j as unstorage does',
    async (base) => {
      for (const root of [undefined, 'app/v1']) {
        const { driver, storage } = open({ base: root });
        await restoreSnapshot(storage, { 'a/b/1': 1, 'a/bc/2': 1, 'ab/3': 1 });
        expect([driver.getKeys(base), await storage.getKeys(base)]).toEqual([['a:b:1'], ['a:b:1']]);
        driver.clear(base);
        expect(await sorted(storage.getKeys())).toEqual(['a:bc:2', 'ab:3']);
        driver.clear('/');
        expect(await storage.getKeys()).toEqual([]);
      }
    },
  );

  it('takes a slash for a colon in the keys of its own methods too', async () => {
    const { cache, driver, storage } = open({ base: 'app/v1' });
    driver.setItem('/a/b', 'one');
    expect([await storage.getItem('a:b'), driver.getItem('a\\b')]).toEqual(['one', 'one']);
    expect([...cache.keys('unstorage')]).toEqual(['app/v1:a:b']);
    driver.removeItem('a/b');
    expect(driver.hasItem('a:b')).toBe(false);
  });

  it('keeps drivers apart within a tenant, as a tenant does within a cache', async () => {
    const cache = createTestCache();
    const setups = [{ base: 'a' }, { base: 'ab' }, { tenant: 'x' }, { tenant: 'y' }];
    const storages = setups.map((options) => open(options, cache).storage);
    await Promise.all(storages.map((storage, i) => storage.setItem('k', i)));
    await Promise.all([storages[0].clear(), storages[2].clear()]);
    const contents = await Promise.all(storages.map((storage) => snapshot(storage, '')));
    expect(contents).toEqual([{}, { k: 1 }, {}, { k: 3 }]);
  });
});

describe('the cache', () => {
  it('is opened from what Nitro passes, stays bounded, and is closed on dispose', async () => {
    const options = { driver: 'memshare/unstorage', capacity: '1MiB', ttl: 60, clock: () => 0 };
    const driver = memshareDriver(options);
    const storage = createStorage({ driver });
    for (let i = 0; i < 300; i++) await storage.setItem(`page:${i}`, 'x'.repeat(10_000));
    const cache = driver.getInstance();
    expect(cache.stats().evictions).toBeGreaterThan(0);
    expect(cache.stats().allocatedBytes).toBeLessThanOrEqual(2 ** 20);
    expect(cache.remainingTtl('unstorage', 'page:299')).toBe(60_000);
    await storage.dispose();
    await storage.dispose();
    expect(() => cache.stats()).toThrow(withCode('CLOSED'));
  });

  it('keeps its items and stays open, if it is yours', async () => {
    const { cache, driver, storage } = open({ tenant: 'pages' });
    await storage.setItem('k', 'v');
    await storage.dispose();
    expect(driver.getInstance()).toBe(cache);
    expect(cache.get('pages', 'k')).toBe('v');
  });

  it.each([
    [undefined, 'INVALID_TYPE', 'options'],
    [{}, 'INVALID_TYPE', 'capacity'],
    [{ cache: {} }, 'INVALID_TYPE', 'cache'],
    [{ capacity: '1MiB', max: 1 }, 'UNKNOWN_OPTION', 'max'],
    [{ capacity: '1MiB', cache: createTestCache() }, 'UNKNOWN_OPTION', 'capacity'],
    [{ capacity: '1MiB', tenant: 1 }, 'INVALID_TYPE', 'tenant'],
    [{ capacity: '1MiB', base: 1 }, 'INVALID_TYPE', 'base'],
    [{ capacity: '1MiB', ttl: '60' }, 'INVALID_TYPE', 'seconds'],
    [{ capacity: '1MiB', ttl: -1 }, 'OUT_OF_RANGE', 'seconds'],
  ])('is not opened with bad options (%#)', (options, code, word) => {
    expect(() => memshareDriver(options)).toThrow(withCode(code));
    expect(() => memshareDriver(options)).toThrow(word);
  });
});
