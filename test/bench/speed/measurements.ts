/** The measurements. This file is the program of a child process, which runs one and prints its result. */
import assert from 'node:assert/strict';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { Memshare } from 'memshare';
import { capacityFor, CONTENDERS, KEY_BYTES, keyOf, WITH_BYTE_LIMIT } from './contenders.js';
import { timeObjects } from './objects.js';
import { sizeText, timePaths } from './paths.js';
import { nanoseconds, series } from './timing.js';

const latin = Buffer.alloc(2 ** 17, 'abcdefghijk');
const cyrillic = Buffer.alloc(2 ** 17, 'абвгдежзийк', 'utf16le');
const page = Buffer.from('It’s '.padEnd(2 ** 16, 'a page of plain words. '), 'utf16le');

/** Each makes a new value, as a service would, rather than storing one object many times. */
const VALUES = {
  string: (i, bytes) => latin.toString('latin1', i & 63, (i & 63) + bytes),
  wide: (i, bytes) => cyrillic.toString('utf16le', 2 * (i & 63), 2 * (i & 63) + bytes),
  buffer: (i, bytes) => Buffer.from(latin.subarray(i & 63, (i & 63) + bytes)),
  page: (i, bytes) => page.toString('utf16le', 0, 2 * bytes),
};

/** Times the four basic operations of a cache with room for `entries`. */
async function timeOperations(cache, { entries, valueBytes, kind = 'string', calls = undefined }) {
  const { get, set, isUnbounded } = cache;
  const valueOf = (i) => VALUES[kind](i, valueBytes);
  const uniform = series((fraction) => fraction * entries);
  const zipf = series((fraction) => (10 * entries) ** fraction);
  const read = (i) => get(keyOf(i), i);
  const write = (i) => set(keyOf(i), valueOf(i), i);
  const result = {};

  for (let i = 0; i < entries; i++) write(i);
  result.hit = await nanoseconds((i) => assert.ok(read(uniform(i)) !== undefined), calls);
  result.miss = await nanoseconds((i) => read(entries + uniform(i)), calls);
  result.overwrite = await nanoseconds((i) => write(uniform(i)), calls);
  if (isUnbounded) return result;
  for (let i = entries; i < 1.6 * entries; i++) write(i);
  result.lookAside = await nanoseconds((i) => read(zipf(i)) ?? write(zipf(i)), calls);
  result.evict = await nanoseconds((i) => write(20 * entries + i), calls);
  return result;
}

const MEASUREMENTS = {
  operations: ({ contender, ...shape }) => timeOperations(CONTENDERS[contender](shape), shape),
  objects: timeObjects,
  text: sizeText,
  paths: timePaths,

  tenants({ count, entries }) {
    const cache = new Memshare({ capacity: capacityFor(entries, 100) });
    const ids = Array.from({ length: count }, (_, i) => `tenant-${i}`);
    const get = (key, i) => cache.get(ids[i % count], key);
    const set = (key, value, i) => cache.set(ids[i % count], key, value);
    return timeOperations({ get, set }, { entries, valueBytes: 100 });
  },

  /** The milliseconds of a full garbage collection: the median of nine. */
  async collection({ contender, entries }) {
    const cache = CONTENDERS[contender]({ entries, valueBytes: 100 });
    for (let i = 0; i < entries; i++) cache.set(keyOf(i), VALUES.string(i, 100));
    const times = [];
    for (let round = 0; round < 9; round++) {
      await sleep(20);
      const startMs = performance.now();
      globalThis.gc();
      times.push(performance.now() - startMs);
    }
    assert.ok(cache.get(keyOf(0)));
    return times.sort((a, b) => a - b)[4];
  },

  /** The longest wait between two turns of the event loop, while new keys pass through a full cache. */
  async stall({ contender, entries }) {
    const cache = CONTENDERS[contender]({ entries, valueBytes: 100 });
    const write = (i) => cache.set(keyOf(i), VALUES.string(i, 100));
    let i = 0;
    let stallMs = 0;
    while (i < 2 * entries) write(i++);
    while (i < 5 * entries) {
      const startMs = performance.now();
      for (const end = i + 100; i < end; i++) write(i);
      await nextTurn();
      stallMs = Math.max(stallMs, performance.now() - startMs);
    }
    return { stallMs };
  },

  /** The memory that a cache with a limit in bytes really takes, on the heap and off it, when full. */
  async footprint({ contender, limitBytes, valueBytes }) {
    const usedBytes = async () => {
      for (let round = 0; round < 3; round++) await sleep(20, globalThis.gc());
      const { heapUsed, external } = process.memoryUsage();
      return heapUsed + external;
    };
    const before = await usedBytes();
    const cache = WITH_BYTE_LIMIT[contender](limitBytes);
    const count = Math.ceil((2 * limitBytes) / (KEY_BYTES + valueBytes));
    // A key from a template is a tree of pieces until it is flattened, and would take more.
    const flatKeyOf = (i) => Buffer.from(keyOf(i)).toString();
    for (let i = 0; i < count; i++) cache.set(flatKeyOf(i), VALUES.string(i, valueBytes));
    const bytes = (await usedBytes()) - before;
    const entries = cache.count();
    return { bytes, entries, overheadBytes: bytes / entries - KEY_BYTES - valueBytes };
  },

  /** Writes half as much again as the cache holds, keeps a tenth hot, and reads everything back. */
  async huge({ capacity }) {
    const cache = new Memshare({ capacity });
    const valueOf = (i) => `${i};`.padEnd(i % 500 === 0 ? 100_000 : 1000, VALUES.string(i, 1000));
    const count = Math.ceil((1.5 * capacity) / 1250);
    for (let i = 0; i < count; i++) {
      assert.ok(cache.set('acme', keyOf(i), valueOf(i)));
      if (i % 10 === 0) cache.get('acme', keyOf(10 * Math.floor(i / 20)));
      if (i % 100 === 0) await nextTurn();
    }
    let readBack = 0;
    for (let i = 0; i < count; i++) {
      const value = cache.peek('acme', keyOf(i));
      if (value === undefined) continue;
      assert.equal(value, valueOf(i));
      readBack++;
    }
    const { entries, evictions, allocatedBytes, cleaner } = cache.stats();
    assert.deepEqual([readBack, readBack + evictions], [entries, count]);
    const { rss } = process.memoryUsage();
    return { entries, evictions, allocatedBytes, bytesMoved: cleaner.bytesMoved, rss };
  },

  /** A full cache of a million entries under steady look-aside traffic, most of which misses and writes. */
  async cleaning({ mode, valueBytes, calls }) {
    const entries = 1_000_000;
    const cache = new Memshare({
      // A header, padding and an index slot are 29 bytes, and the cleaner keeps about 5% to work in.
      capacity: Math.ceil(1.05 * entries * (KEY_BYTES + valueBytes + 29)),
      cleaner: mode,
      seed: 1,
    });
    const numberAt = series((fraction) => 5 * entries * fraction ** 2, 2 ** 23);
    const run = async (from, to) => {
      for (let i = from; i < to; i++) {
        const key = keyOf(numberAt(i));
        if (cache.get('acme', key) === undefined) {
          cache.set('acme', key, VALUES.string(i, valueBytes));
        }
        if (i % 100 === 0) await nextTurn();
      }
      return { ...cache.stats(), atMs: performance.now() };
    };
    const before = await run(0, 3 * entries);
    const after = await run(3 * entries, 3 * entries + calls);
    assert.equal(after.cleaner.mode, mode);
    return {
      entries: after.entries,
      cleaningNs:
        ((after.cleaner.busyMs - before.cleaner.busyMs) * 1e6) / (after.sets - before.sets),
      totalNs: ((after.atMs - before.atMs) * 1e6) / calls,
      missRatio: (after.misses - before.misses) / calls,
    };
  },
};

const [name, parameters] = process.argv.slice(2);
console.log(JSON.stringify(await MEASUREMENTS[name](JSON.parse(parameters))));
