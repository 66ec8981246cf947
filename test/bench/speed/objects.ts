/** Rows and pages of rows, in Memshare and in lru-cache with each of the usual ways to hold them. */
import assert from 'node:assert/strict';
import { LRUCache } from 'lru-cache';
import { Memshare } from 'memshare';
import { Packr } from 'msgpackr';
import { keyOf } from './contenders.js';
import { race, series } from './timing.js';

const order = (n) => ({
  id: n,
  customer: `Customer no. ${n}`,
  contact: `buyer${n}@example.org`,
  paid: n % 3 > 0,
  total: n * 0.25,
  labels: ['express', 'gift'],
  shipTo: { city: 'Tallinn', zip: `${20_000 + (n % 5000)}` },
  placedAt: 1_750_000_000_000 + n,
});

const pageOf = (length) => (n) => ({
  page: n,
  orders: Array.from({ length }, (_, i) => order(n * length + i)),
});

export const OBJECTS = {
  '180 B': { count: 10_000, make: order },
  '180 B, with a BigInt and a Date': {
    count: 10_000,
    make: (n) => ({ ...order(n), id: BigInt(n), placedAt: new Date(n) }),
  },
  '2 kB': { count: 1000, make: pageOf(10) },
  '19 kB': { count: 100, make: pageOf(100) },
  '190 kB': { count: 12, make: pageOf(1000) },
};

function lruCache(count, encode, decode) {
  const cache = new LRUCache({ max: count });
  return {
    get: (key) => decode(cache.get(key)),
    set: (key, value) => cache.set(key, encode(value)),
  };
}

export function timeObjects({ kind }) {
  const { count, make } = OBJECTS[kind];
  const values = Array.from({ length: count }, (_, n) => make(n));
  const cache = new Memshare({ capacity: '512MiB' });
  const packr = new Packr({ structures: [] });
  // msgpackr returns a view of a buffer that it shares between results, so a cache has to copy it.
  const pack = (value) => Buffer.from(packr.pack(value));
  const same = (value) => value;
  const contenders = Object.entries({
    Memshare: {
      get: (key) => cache.get('acme', key),
      set: (key, value) => cache.set('acme', key, value),
    },
    'lru-cache, msgpackr': lruCache(count, pack, (bytes) => packr.unpack(bytes)),
    // JSON has no BigInt.
    ...(typeof values[0].id !== 'bigint' && {
      'lru-cache, JSON': lruCache(count, JSON.stringify, JSON.parse),
    }),
    'lru-cache, by reference': lruCache(count, same, same),
  });
  const zipf = series((fraction) => count ** fraction - 1);
  const sets = {};
  const gets = {};
  for (const [name, { get, set }] of contenders) {
    set(keyOf(3), values[3]);
    assert.deepEqual(get(keyOf(3)), values[3]);
    sets[`set: ${name}`] = (i) => set(keyOf(i % count), values[i % count]);
    gets[`get: ${name}`] = (i) => get(keyOf(zipf(i)));
  }
  // A read with no copy takes the same time at any size, so it needs as many calls to time.
  const { 'get: lru-cache, by reference': byReference, ...copyingGets } = gets;
  return {
    ...race(3 * count, sets),
    ...race(10 * count, copyingGets),
    ...race(100_000, {
      'get: Memshare, getFrozen': (i) => cache.getFrozen('acme', keyOf(zipf(i))),
      'get: lru-cache, by reference': byReference,
    }),
  };
}
