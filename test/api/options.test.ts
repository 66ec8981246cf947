import { describe, expect, test } from 'vitest';
import { idleTax, lfu, lru, Memshare, partitioned, sharedWithCredits } from 'memshare';
import { openCache } from '../support/caches.js';
import { errorOf, flood, KiB, MiB, MODES, setUp } from './helpers.js';

const TYPE = [TypeError, 'ERR_MEMSHARE_INVALID_TYPE'];
const RANGE = [RangeError, 'ERR_MEMSHARE_OUT_OF_RANGE'];
const UNKNOWN = [TypeError, 'ERR_MEMSHARE_UNKNOWN_OPTION'];
const RESERVED = [RangeError, 'ERR_MEMSHARE_OVER_RESERVED'];
const VALUE = [TypeError, 'ERR_MEMSHARE_UNSUPPORTED_VALUE'];

function expectMistake(error, [type, code], words) {
  expect(error).toBeInstanceOf(type);
  expect(error.code).toBe(code);
  expect(error.message).toMatch(words);
}

test.each([
  [65_536, 64 * KiB],
  ['64KiB', 64 * KiB],
  ['256 mib', 256 * MiB],
  ['1.5MiB', 1.5 * MiB],
  ['16GIB', 16 * 1024 * MiB],
  ['100kB', 1e5],
  ['2 MB', 2e6],
  ['1gb', 1e9],
  ['1000000', 1e6],
  ['4.1MB', 4.1e6],
])('a capacity of %o is %d bytes', (capacity, bytes) => {
  expect(openCache({ capacity }).stats().capacity).toBe(bytes);
});

test.each([undefined, ...MODES])('the cleaner can be %s, in short or long form', (mode) => {
  for (const cleaner of [mode, { mode }]) {
    expect(openCache({ capacity: MiB, cleaner }).stats().cleaner.mode).toBe(mode ?? 'event-loop');
  }
});

test.each([1, 2, 100])('a cache works with %d segments a pass', (segmentsPerPass) => {
  const { cache } = setUp({
    capacity: '512KiB',
    segmentSize: '4KiB',
    cleaner: { mode: 'inline', segmentsPerPass },
  });
  flood(cache, 'a');
  expect(cache.stats().cleaner).toMatchObject({ segmentSize: 4 * KiB, segmentsPerPass });
  expect(cache.stats().bytes).toBeGreaterThan(0.7 * cache.stats().capacity);
});

test("the paper's constants can be set", () => {
  const cache = openCache({
    capacity: '1GiB',
    segmentSize: '1MB',
    cleaner: { segmentsPerPass: 100 },
    sharing: sharedWithCredits({ credit: '64kB', shadowSize: '10MB' }),
  });
  expect(cache.stats().cleaner).toMatchObject({ segmentSize: MiB, segmentsPerPass: 100 });
});

describe('a mistake throws an error that names it', () => {
  test.each([
    [{ capacity: undefined }, TYPE, /capacity.*256MiB.*got undefined/],
    [{ capacity: 64 * KiB - 1 }, RANGE, /capacity.*65536.*got 65535/],
    [{ capacity: '12 parsecs' }, RANGE, /capacity.*got "12 parsecs"/],
    [{ capacity: NaN }, RANGE, /capacity.*got NaN/],
    [{ capacity: Infinity }, RANGE, /capacity/],
    [{ max: 500 }, UNKNOWN, /"max".*capacity/],
    [{ ttl: NaN }, RANGE, /ttl.*got NaN/],
    [{ ttl: 0 }, RANGE, /ttl.*Infinity/],
    [{ ttl: '1m' }, TYPE, /ttl.*milliseconds/],
    [{ sharing: partitioned }, TYPE, /sharing.*got a function/],
    [{ sharing: { start: () => ({}) } }, TYPE, /start.*target/],
    [{ ranking: lru }, TYPE, /ranking.*lru\(\)/],
    [{ ranking: null }, TYPE, /ranking.*got null/],
    [{ cleaner: 'thread' }, RANGE, /cleaner.*worker.*"thread"/],
    [{ cleaner: { segmentsPerPass: 1.5 } }, RANGE, /segmentsPerPass/],
    [{ cleaner: { n: 4 } }, UNKNOWN, /cleaner.*"n"/],
    [{ maxTenants: 0 }, RANGE, /maxTenants/],
    [{ maxTenants: 1, tenants: { a: {}, b: {} } }, RANGE, /tenants/],
    [{ segmentSize: '2MiB' }, RANGE, /segmentSize/],
    [{ maxEntrySize: '2MiB' }, RANGE, /maxEntrySize/],
    [{ codec: JSON }, TYPE, /codec.*encode/],
    [{ clock: 0 }, TYPE, /clock/],
    [{ clock: () => new Date() }, TYPE, /clock/],
    [{ seed: 'one' }, TYPE, /seed/],
    [{ onRemove: true }, TYPE, /onRemove/],
    [{ onReject: 'log' }, TYPE, /onReject/],
    [{ tenants: ['a'] }, TYPE, /tenants/],
    [{ tenants: new Map() }, TYPE, /tenants/],
    [{ tenants: { a: '1KiB' } }, TYPE, /tenant "a"/],
    [{ tenants: { a: { reserve: 1 } } }, UNKNOWN, /"reserve".*reserved/],
    [{ tenants: { a: { reserved: -1 } } }, RANGE, /reserved of tenant "a"/],
    [{ tenants: { a: { reserved: 2, limit: 1 } } }, RANGE, /limit of tenant "a"/],
    [{ tenants: { a: { reserved: MiB }, b: { reserved: 1 } } }, RESERVED, /"b".*capacity/],
  ])('in the options %o', (options, kind, words) => {
    const error = errorOf(() => new Memshare({ capacity: MiB, ...options }));
    expectMistake(error, kind, words);
  });

  test.each([
    [() => new Memshare(), TYPE, /options/],
    [() => idleTax({ rate: 1.1 }), RANGE, /rate.*0 to 1/],
    [() => idleTax({ idleTime: 0 }), RANGE, /idleTime/],
    [() => idleTax({ tax: 1 }), UNKNOWN, /"tax"/],
    [() => sharedWithCredits({ credit: 0 }), RANGE, /credit/],
    [() => sharedWithCredits({ shadowSize: 'big' }), RANGE, /shadowSize/],
  ])('in %s', (action, kind, words) => expectMistake(errorOf(action), kind, words));

  test.each([
    ['get', [1, 'k'], TYPE, /tenant must be a string; got 1/],
    ['get', ['k'], TYPE, /key must be a string; got undefined/],
    ['set', ['k', { name: 'Ada' }], TYPE, /takes the tenant before the key/],
    ['peek', ['a', null], TYPE, /key/],
    ['has', ['a', {}], TYPE, /key/],
    ['delete', [undefined, 'k'], TYPE, /tenant/],
    ['remainingTtl', ['a', Symbol()], TYPE, /key/],
    ['set', ['a', Buffer.from('k'), 1], TYPE, /key/],
    ['set', ['a', 'k', 1, 1000], TYPE, /options.*got 1000/],
    ['set', ['a', 'k', 1, { TTL: 1 }], UNKNOWN, /"TTL".*ttl/],
    ['set', ['a', 'k', 1, { ttl: NaN }], RANGE, /ttl.*NaN/],
    ['set', ['a', 'k', 1, { ttl: null }], TYPE, /ttl.*null/],
    ['set', ['a', 'k', 1, { tags: 't' }], TYPE, /tags.*array/],
    ['set', ['a', 'k', 1, { tags: ['t', 1] }], TYPE, /tags.*got 1/],
    ['set', ['a', 'k', () => {}], VALUE, /value.*function/],
    ['set', ['new', 'k', Symbol()], VALUE, /value.*symbol/],
    ['set', ['a', 'k', { method() {} }], VALUE, /value/],
    ['set', ['a', 'k', Promise.resolve(1)], VALUE, /value.*Promise/],
    ['touch', ['a', 'k'], TYPE, /ttl/],
    ['touch', ['a', 'k', NaN], RANGE, /ttl/],
    ['clear', [null], TYPE, /tenant/],
    ['keys', [], TYPE, /tenant/],
    ['keys', ['a', 'prefix'], TYPE, /options/],
    ['entries', ['a', { prefix: 1 }], TYPE, /prefix/],
    ['invalidateTag', ['a', ['t']], TYPE, /tag/],
    ['tenant', [7], TYPE, /tenant/],
    ['stats', [7], TYPE, /tenant/],
    ['removeTenant', [], TYPE, /tenant/],
    ['configureTenant', ['new'], TYPE, /"new"/],
    ['configureTenant', ['a', { limit: 1, ranking: lfu }], RANGE, /limit/],
    ['configureTenant', ['a', { reserved: 1, ttl: -1 }], RANGE, /ttl/],
    ['configureTenant', ['new', { reserved: MiB }], RESERVED, /reserved/],
    ['setSharing', ['partitioned'], TYPE, /sharing/],
    ['resize', ['1KiB'], RANGE, /capacity/],
    ['resize', ['64KiB'], RESERVED, /capacity.*131072/],
  ])('and changes nothing, in %s with %o', (method, args, kind, words) => {
    const { cache, removed, rejected } = setUp({ tenants: { a: { reserved: '128KiB' } } });
    cache.set('a', 'k', 'old', { ttl: 50, tags: ['t'] });
    const state = () => [cache.stats(), cache.stats('a'), cache.tenants(), [...cache.entries('a')]];
    const before = state();
    const error = errorOf(() => cache[method](...args));
    expectMistake(error, kind, words);
    expect(state()).toEqual(before);
    expect([...removed, ...rejected]).toEqual([]);
  });

  test.each([
    [[1, 'k', () => 1], TYPE, /tenant/],
    [['a', 'k', Promise.resolve(1)], TYPE, /loader/],
    [['a', 'k', () => 1, { allowStale: true }], UNKNOWN, /allowStale/],
    [['a', 'k', () => 1, { staleWhileRevalidate: true }], TYPE, /staleWhileRevalidate/],
    [['a', 'k', () => 1, { staleIfError: -1 }], RANGE, /staleIfError/],
    [['a', 'k', () => 1, { forceRefresh: 1 }], TYPE, /forceRefresh/],
    [['a', 'k', () => 1, { signal: new AbortController() }], TYPE, /signal/],
    [['a', 'k', () => () => 1], VALUE, /function/],
  ])('as a rejection, in fetch with %o', async (args, kind, words) => {
    const { cache } = setUp();
    expectMistake(await cache.fetch(...args).catch((error) => error), kind, words);
    expect(cache.stats().entries).toBe(0);
  });

  test('on one short line, however long the input', () => {
    const { message } = errorOf(() => new Memshare({ capacity: 'x\n'.repeat(MiB) }));
    expect(message).toMatch(/^.{1,200}$/);
  });
});
