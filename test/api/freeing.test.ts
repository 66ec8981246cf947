/** Memory as the process sees it, with no forced collection: what a cache allocates, reuses and frees. */
import { randomUUID } from 'node:crypto';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { adaptive } from '../../src/index.js';
import { spareNoBuffers } from '../../src/support/free-buffer.js';
import { openCache } from '../support/caches.js';
import { textsOfKind } from '../support/sample-values.js';
import { engineOf } from '../support/structure.js';
import { fill, flood, KiB, MiB } from './helpers.js';

const LARGE = Buffer.alloc(8 * KiB);
const TEXTS = Array.from({ length: 8 }, (_, kind) => textsOfKind(kind)).map((textOf) =>
  Array.from({ length: 509 }, (_, i) => textOf(i)),
);

/** Keeps every buffer that is made with `new` from now on, so that no collection can hide one. */
function recordBuffers() {
  const made = [];
  for (const name of ['ArrayBuffer', 'SharedArrayBuffer', 'Int32Array']) {
    const construct = (Class, args) => {
      const object = new Class(...args);
      if (typeof args[0] === 'number') made.push(object);
      return object;
    };
    vi.stubGlobal(name, new Proxy(globalThis[name], { construct }));
  }
  onTestFinished(() => void vi.unstubAllGlobals());
  // A buffer that has been freed has no length.
  return { made, heldBytes: () => made.reduce((sum, { byteLength }) => sum + byteLength, 0) };
}

async function shrunk(cache) {
  while (engineOf(cache).cleaner.isShrinking) await new Promise(setImmediate);
}

test('a thread spares its first MiB of buffers, until it has more or is asked', async () => {
  for (const end of ['more', 'asked']) {
    vi.resetModules();
    const { freeBuffer, spareNoBuffers } = await import('../../src/support/free-buffer.js');
    const first = new ArrayBuffer(MiB);
    freeBuffer(first);
    expect(first.byteLength).toBe(MiB);
    if (end === 'more') freeBuffer(new ArrayBuffer(1));
    else spareNoBuffers();
    expect(first.byteLength).toBe(0);
  }
});

describe('private memory', () => {
  beforeAll(spareNoBuffers);

  test('close frees the log, the indexes, the dictionaries and the tables at once', () => {
    const { heldBytes } = recordBuffers();
    const options = { compress: true, sharing: adaptive(), forecast: true };
    const cache = openCache({ capacity: 2 * MiB, ...options, tenants: { b: { limit: MiB } } });
    for (let i = 0; i < 16_000; i++) cache.set(i % 4 === 0 ? 'b' : 'a', `k${i}`, TEXTS[0][i % 509]);
    expect(cache.stats().evictions).toBeGreaterThan(0);
    expect(heldBytes()).toBeGreaterThan(1.8 * MiB);
    cache.close();
    // The encoder's table belongs to the thread.
    expect(heldBytes()).toBeLessThan(32 * KiB);
  });

  test('a shrink to smaller segments frees each old one as it goes', async () => {
    const { heldBytes } = recordBuffers();
    const cache = openCache({ capacity: 16 * MiB });
    fill(cache, 'a', 2200, { value: LARGE });
    cache.resize(12 * MiB);
    while (engineOf(cache).cleaner.isShrinking) {
      expect(heldBytes()).toBeLessThan(16.25 * MiB);
      await new Promise(setImmediate);
    }
    expect(heldBytes()).toBeLessThan(12.1 * MiB);
    expect(cache.stats().bytes).toBeGreaterThan(9 * MiB);
  });

  test("tenants' own indexes are freed as they grow, and with their tenants", () => {
    const { heldBytes } = recordBuffers();
    const cache = openCache({ capacity: MiB, cleaner: 'inline' });
    for (let round = 0; round < 20; round++) {
      cache.configureTenant('a', { limit: MiB });
      fill(cache, 'a', 3000, { value: '' });
      cache.removeTenant('a');
    }
    expect(heldBytes()).toBeLessThanOrEqual(cache.stats().allocatedBytes + 32 * KiB);
  });

  test('the process sees its buffers fall', () => {
    const cache = openCache({ capacity: 16 * MiB });
    fill(cache, 'a', 2000, { value: LARGE });
    const { arrayBuffers } = process.memoryUsage();
    cache.close();
    expect(process.memoryUsage().arrayBuffers).toBeLessThan(arrayBuffers - 14 * MiB);
  });
});

describe.each([
  ['shareAs', () => ({ shareAs: randomUUID() })],
  ['the worker', () => ({ cleaner: 'worker' })],
])('shared memory, with %s', (_, options) => {
  test('is reused over many resizes', async () => {
    const { heldBytes } = recordBuffers();
    const cache = openCache({ capacity: 8 * MiB, ...options() });
    for (const capacityMiB of [3, 8, 0.25, 7, 2, 8, 0.25, 6]) {
      fill(cache, 'a', 1100, { value: LARGE });
      cache.resize(capacityMiB * MiB);
      await shrunk(cache);
    }
    expect(heldBytes()).toBeLessThan(10 * MiB);
  });

  test('is reused by a cache that shrinks to other segments, and grows back', async () => {
    const cache = openCache({ capacity: 64 * MiB, ...options() });
    const { segmentSize } = cache.stats().cleaner;
    cache.resize(4 * MiB);
    expect(cache.stats().cleaner.segmentSize).toBeLessThan(segmentSize);
    cache.resize(64 * MiB);
    expect(cache.stats().cleaner.segmentSize).toBe(segmentSize);
  });

  test('is reused by the next cache, which finds none of the old entries', () => {
    const { heldBytes } = recordBuffers();
    for (let round = 0; round < 6; round++) {
      const cache = openCache({ capacity: 4 * MiB, ...options() });
      expect(cache.has('a', 'k500')).toBe(false);
      fill(cache, 'a', 600, { value: LARGE });
      cache.close();
    }
    // Each shared cache also has a control block of its own.
    expect(heldBytes()).toBeLessThan(5.5 * MiB);
  });
});

test.each([
  ['private', 4 * MiB, {}],
  ['shared', 4 * MiB, { shareAs: 'steady' }],
  ['small and shared', MiB, { shareAs: 'steady' }],
])('steady traffic allocates nothing as dictionaries come and go: %s', (_, capacity, options) => {
  const cache = openCache({ capacity, compress: true, cleaner: 'inline', seed: 1, ...options });
  const { pool } = engineOf(cache).store.log;
  const write = (from, to) => {
    for (let i = from; i < to; i++) cache.set(`t${i % 3}`, `k${i}`, TEXTS[(i >> 11) % 8][i % 509]);
  };
  write(0, 40_000);
  const { made } = recordBuffers();
  const { releasedBytes } = pool;
  write(40_000, 60_000);
  expect(cache.stats().savedBytes).toBeGreaterThan(capacity / 2);
  // The index may still take a page, or a dictionary a segment that none has needed before.
  expect(made.filter(({ byteLength }) => byteLength > KiB).length).toBeLessThanOrEqual(4);
  expect(pool.releasedBytes - releasedBytes).toBeLessThanOrEqual(capacity / 64);
});

test('the segments, the index and the largest entry follow a resize', () => {
  const [resized, opened] = [64 * KiB, 4 * MiB].map((capacity) =>
    openCache({ capacity, cleaner: 'inline', seed: 1 }),
  );
  resized.resize(4 * MiB);
  const figures = [resized, opened].map((cache) => {
    flood(cache, 'a', 1);
    const { budget } = engineOf(cache).store.log;
    const { segmentBytes, maxPageBytes, setAsideBytes } = budget;
    return [
      segmentBytes,
      maxPageBytes,
      setAsideBytes,
      cache.set('a', 'k', Buffer.alloc(500 * KiB)),
    ];
  });
  expect(figures[0]).toEqual(figures[1]);
});
