import { pathToFileURL } from 'node:url';
import { createGunzip, createGzip } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { createTestCache } from '../../src/testing/index.js';
import { fail, fill, KiB, MiB, MODES, setUp } from '../api/helpers.js';
import { Point, TYPES, VALUES } from './fixture.js';
import { bytesOf, contentsOf, copy, interrupted, scratchDirectory, streamOf } from './helpers.js';

describe('what a snapshot carries', () => {
  test.each(MODES)('every value, from the %s cleaner to another size and seed', async (cleaner) => {
    const { cache: from } = setUp({ cleaner, capacity: '16MiB', types: TYPES });
    const { cache: to } = setUp({ cleaner, capacity: '24MiB', seed: 2, types: TYPES });
    for (const [key, value] of Object.entries(VALUES)) from.set('', key, value);
    for (let i = 0; i < 3000; i++) from.set(`tenant ${i % 7}`, `k${i}`, { i, [`n${i % 40}`]: i });
    from.set('large', 'k'.repeat(64 * KiB), 'é€'.repeat(300_000), { tags: ['t'] });
    from.set('large', '鍵'.repeat(32 * KiB), { rows: Array(50_000).fill('row') });
    const path = `${scratchDirectory()}/cache`;
    const { entries } = await from.save(path);
    expect(entries).toBe(from.stats().entries);
    expect(await to.restore(pathToFileURL(path))).toEqual({ entries, skipped: 0 });
    for (const id of from.tenants()) {
      for (const [key, value] of from.entries(id)) expect(to.get(id, key)).toStrictEqual(value);
    }
  });

  test('nothing, from an empty cache', async () => {
    expect(await copy(setUp().cache, setUp().cache)).toEqual({ entries: 0, skipped: 0 });
  });

  test('more tenants than the format has numbers', async () => {
    const [from, to] = [setUp().cache, setUp().cache];
    for (let i = 0; i < 10_000; i++) from.set(`t${i % 5000}`, `k${i}`, `${i}`);
    expect(await copy(from, to)).toEqual({ entries: 10_000, skipped: 0 });
    for (let i = 0; i < 10_000; i++) expect(to.get(`t${i % 5000}`, `k${i}`)).toBe(`${i}`);
  });

  test('tags, each for its own tenant', async () => {
    const [from, to] = [setUp().cache, setUp().cache];
    const many = Array.from({ length: 1024 }, (_, i) => `${i}`.padEnd(60, '.'));
    from.set('a', 'one', 1, { tags: ['x'] });
    from.set('a', 'many', 2, { tags: many });
    from.set('b', 'one', 3, { tags: ['x'] });
    await copy(from, to);
    to.invalidateTag('a', 'x');
    expect([to.get('a', 'one'), to.get('a', 'many'), to.get('b', 'one')]).toEqual([
      undefined,
      2,
      3,
    ]);
    to.invalidateTag('a', many[1023]);
    expect(to.has('a', 'many')).toBe(false);
  });

  test('nothing that has expired or was deleted, cleared or invalidated', async () => {
    const { cache, time } = setUp({ capacity: '8MiB' });
    fill(cache, 'cleared', 10_000);
    fill(cache, 'a', 5, { prefix: 'expired', ttl: 5 });
    fill(cache, 'a', 5, { prefix: 'invalid', tags: ['t'] });
    fill(cache, 'a', 2, { value: 'v' });
    cache.clear('cleared');
    cache.delete('a', 'k0');
    cache.invalidateTag('a', 't');
    time.now = 5;
    const { cache: to } = setUp();
    expect(await copy(cache, to)).toEqual({ entries: 1, skipped: 0 });
    expect(to.get('a', 'k1')).toBe('v');
  });

  test('no settings, and no hash key', async () => {
    const { cache: from } = setUp({ tenants: { a: { reserved: '64KiB', ttl: 5 }, unused: {} } });
    const { cache: to } = setUp({ ttl: 7 });
    const { cache: reseeded } = setUp({
      seed: 2,
      tenants: { a: { reserved: '64KiB' }, unused: {} },
    });
    for (const cache of [from, reseeded]) cache.set('a', 'k', 1, { ttl: Infinity });
    await copy(from, to);
    expect([to.tenants(), to.stats('a').reserved]).toEqual([['a'], 0]);
    expect(to.remainingTtl('a', 'k')).toBe(Infinity);
    expect(await bytesOf(from)).toEqual(await bytesOf(reseeded));
  });

  test('through other streams, and says how many bytes', async () => {
    const [from, to] = [setUp().cache, setUp().cache];
    fill(from, 'a', 3000);
    const gzip = createGzip();
    const [saved, restored] = await Promise.all([
      from.save(gzip),
      to.restore(gzip.pipe(createGunzip())),
    ]);
    expect(saved).toEqual({ entries: 3000, bytes: (await bytesOf(from)).length });
    expect(restored).toEqual({ entries: 3000, skipped: 0 });
  });

  test('neither call counts as traffic or tells a listener', async () => {
    const [from, to] = [setUp(), setUp({ maxEntrySize: 100 })];
    fill(from.cache, 'a', 10, { value: 'small' });
    from.cache.set('a', 'large', 'v'.repeat(200));
    const before = from.cache.stats();
    expect(await copy(from.cache, to.cache)).toEqual({ entries: 10, skipped: 1 });
    expect(from.cache.stats()).toEqual(before);
    expect(to.cache.stats()).toMatchObject({ hits: 0, misses: 0, sets: 0, rejections: 0 });
    expect([to.removed, to.rejected]).toEqual([[], []]);
  });
});

describe('lifetimes', () => {
  /** Saves at 1,100 what `prepare` stored at 1,000, and restores it at `restoreAt`. */
  async function restart(restoreAt, prepare) {
    const [from, to] = [setUp(), setUp()];
    from.time.now = 1000;
    await prepare(from.cache);
    from.time.now = 1100;
    to.time.now = restoreAt;
    return { ...to, result: await copy(from.cache, to.cache) };
  }

  test.each([
    [1100, 400],
    [1499, 1],
    [1500, undefined],
    [0, 400],
  ])('restored at %d, an entry has %s left', async (restoreAt, remaining) => {
    const { cache, result } = await restart(restoreAt, (from) =>
      from.set('a', 'k', 1, { ttl: 500 }),
    );
    expect(cache.remainingTtl('a', 'k')).toBe(remaining);
    expect(result.skipped).toBe(remaining === undefined ? 1 : 0);
  });

  test('a hit gives a sliding entry its whole lifetime again', async () => {
    const { cache } = await restart(1300, (from) =>
      from.set('a', 'k', 1, { ttl: 500, sliding: true }),
    );
    expect(cache.remainingTtl('a', 'k')).toBe(200);
    cache.get('a', 'k');
    expect(cache.remainingTtl('a', 'k')).toBe(500);
  });

  test.each([
    [500, 1549, 'old'],
    [500, 1550, 'boom'],
    [Infinity, 1e12, 'old'],
  ])(
    'with a stale window of %d, a failed load at %d gives %s',
    async (staleIfError, at, outcome) => {
      const options = { ttl: 50, staleIfError };
      const { cache } = await restart(at, (from) => from.fetch('a', 'k', () => 'old', options));
      expect(cache.get('a', 'k')).toBeUndefined();
      expect(await cache.fetch('a', 'k', fail, options).catch(({ message }) => message)).toBe(
        outcome,
      );
    },
  );

  test('a clock that stepped back before the save gives and takes nothing', async () => {
    const [from, to] = [setUp(), setUp()];
    from.time.now = 5000;
    from.cache.set('a', 'k', 1, { ttl: 500 });
    [from.time.now, to.time.now] = [1000, 1100];
    await copy(from.cache, to.cache);
    expect(to.cache.remainingTtl('a', 'k')).toBe(400);
  });

  test('under the test cache, time counts before and during a restore', async () => {
    const [from, to] = [createTestCache(), createTestCache()];
    const keys = fill(from, 'a', 3000, { ttl: 1000 });
    const bytes = await bytesOf(from);
    to.advance(100);
    await to.restore(interrupted(bytes, bytes.length / 2, () => to.advance(200)));
    expect(new Set(keys.map((key) => to.remainingTtl('a', key)))).toEqual(new Set([700]));
    to.advance(700);
    expect(to.stats()).toMatchObject({ entries: 0, expirations: 3000 });
  });
});

describe('what a cache cannot take is skipped', () => {
  const codec = { encode: (value) => Uint8Array.of(value), decode: ([value]) => value };

  test.each([
    ['codec', { codec }, 5],
    ['type', { types: TYPES }, { at: new Point(1, 2) }],
  ])('a value that needs a %s', async (_, options, value) => {
    const [from, lacking, having] = [options, {}, options].map((each) => setUp(each).cache);
    from.set('a', 'special', value);
    from.set('a', 'plain', 'text');
    expect(await copy(from, lacking)).toEqual({ entries: 1, skipped: 1 });
    expect([...lacking.entries('a')]).toEqual([['plain', 'text']]);
    await copy(from, having);
    expect(having.get('a', 'special')).toStrictEqual(value);
  });

  test('an entry too large for it, and a tenant too many', async () => {
    const { cache: from } = setUp({ capacity: '32MiB' });
    const { cache: to } = setUp({ capacity: '64KiB', maxTenants: 1, tenants: { a: {} } });
    fill(from, 'a', 3, { prefix: 'large', value: 'v'.repeat(2 * MiB) });
    fill(from, 'a', 20);
    fill(from, 'b', 5);
    expect(await copy(from, to)).toEqual({ entries: 20, skipped: 8 });
  });
});

describe('one tenant', () => {
  function twoTenants() {
    const { cache } = setUp();
    cache.set('own', 'k', 'ours');
    cache.set('secret', 'k', 'theirs', { tags: ['hidden'] });
    return cache;
  }
  const OURS = new Map([['own', new Map([['k', 'ours']])]]);

  test('is all that its view saves', async () => {
    const cache = twoTenants();
    const bytes = await bytesOf(cache.tenant('own'), { tenant: 'secret' });
    expect(bytes).toEqual(await bytesOf(cache, { tenant: 'own' }));
    expect(bytes.toString('latin1')).not.toMatch(/secret|theirs|hidden/);
    const { cache: to } = setUp();
    await to.restore(streamOf(bytes));
    expect(contentsOf(to)).toEqual(OURS);
  });

  test('is all that its view restores', async () => {
    const { cache } = setUp();
    expect(await copy(twoTenants(), cache.tenant('own'))).toEqual({ entries: 1, skipped: 1 });
    expect(contentsOf(cache)).toEqual(OURS);
  });
});

test('a wrong argument rejects', async () => {
  const { cache } = setUp();
  const path = `${scratchDirectory()}/cache`;
  const codeOf = (promise) => promise.catch(({ code }) => code.replace('ERR_MEMSHARE_', ''));
  for (const method of ['save', 'restore']) {
    for (const place of [undefined, null, 3, {}, Buffer.alloc(1)]) {
      expect(await codeOf(cache[method](place))).toBe('INVALID_TYPE');
    }
    expect(await codeOf(cache[method](''))).toBe('OUT_OF_RANGE');
    expect(await codeOf(cache[method](path, { tenant: 1 }))).toBe('INVALID_TYPE');
    expect(await codeOf(cache[method](path, { tenants: ['a'] }))).toBe('UNKNOWN_OPTION');
  }
  expect(await codeOf(cache.restore(streamOf('text')))).toBe('INVALID_TYPE');
});
