import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { Memshare, partitioned } from 'memshare';
import { errorOf, eventually, flood, MiB, MODES, seededPicker, setUp, VALUE } from './helpers.js';

const CALLS = {
  get: ['a', 'k'],
  set: ['a', 'k', 1],
  delete: ['a', 'k'],
  has: ['a', 'k'],
  peek: ['a', 'k'],
  touch: ['a', 'k', 1],
  remainingTtl: ['a', 'k'],
  clear: [],
  keys: ['a'],
  entries: ['a'],
  invalidateTag: ['a', 't'],
  tenant: ['a'],
  tenants: [],
  configureTenant: ['a', {}],
  removeTenant: ['a'],
  setSharing: [partitioned()],
  resize: [MiB],
  stats: [],
};

describe.each(MODES)('%s cleaner', (cleaner) => {
  test.each(['close', Symbol.dispose])('%s is safe to repeat, and ends all use', async (close) => {
    const { cache, removed } = setUp({ cleaner, capacity: '64KiB' });
    flood(cache, 'a');
    removed.length = 0;
    cache[close]();
    cache[close]();
    const closed = { name: 'TypeError', code: 'ERR_MEMSHARE_CLOSED' };
    for (const [method, args] of Object.entries(CALLS)) {
      expect(errorOf(() => cache[method](...args))).toMatchObject(closed);
    }
    await expect(cache.fetch('a', 'k', () => 1)).rejects.toMatchObject(closed);
    expect(removed).toEqual([]);
  });

  test('an unclosed cache is collected once unreferenced', async () => {
    // The cache's insides hold the listener, so it goes only when they do.
    const listener = (() => {
      const onRemove = () => {};
      flood(new Memshare({ cleaner, capacity: '64KiB', ttl: 1e6, onRemove }), 'a');
      return new WeakRef(onRemove);
    })();
    await eventually(() => {
      gc();
      // A failed comparison with the listener itself would keep it alive.
      expect(typeof listener.deref()).toBe('undefined');
    });
  });
});

test('close gives the memory back while the cache is still referenced', async () => {
  const { cache } = setUp({ capacity: '64MiB' });
  const value = Buffer.alloc(MiB);
  for (let i = 0; i < 40; i++) cache.set('a', `k${i}`, value);
  const fullBytes = process.memoryUsage().arrayBuffers;
  cache.close();
  await eventually(() => {
    gc();
    expect(process.memoryUsage().arrayBuffers).toBeLessThan(fullBytes - 39 * MiB);
  });
});

test('no unclosed cache keeps the process alive', async () => {
  const program = `
    import { Memshare } from 'memshare';
    globalThis.caches = ${JSON.stringify(MODES)}.map((cleaner) => {
      const cache = new Memshare({ cleaner, capacity: '1MiB', ttl: 3_600_000 });
      for (let i = 0; i < 5000; i++) cache.set('a', 'k' + i, '${VALUE}');
      cache.resize('512KiB');
      return cache;
    });
    console.log(caches.map((cache) => cache.stats().cleaner.mode).join());`;
  const args = ['--input-type=module', '--eval', program];
  const output = await promisify(execFile)(process.execPath, args, { timeout: 30_000 });
  expect(output).toEqual({ stdout: `${MODES.join()}\n`, stderr: '' });
});

test('the same seed, clock and calls give the same results', () => {
  const run = (seed) => {
    const { cache, time, removed } = setUp({
      seed,
      capacity: '128KiB',
      tenants: { t0: { limit: '16KiB' }, t1: { reserved: '32KiB' } },
    });
    const pick = seededPicker();
    for (time.now = 0; time.now < 3000; time.now++) {
      const [tenant, key] = [`t${pick(4)}`, `k${pick(400)}`];
      if (cache.has(tenant, key)) cache.get(tenant, key);
      else cache.set(tenant, key, cache.get(tenant, key) ?? VALUE, { ttl: 1 + pick(2000) });
    }
    return JSON.stringify([removed, cache.stats(), cache.stats('t2'), [...cache.keys('t2')]]);
  };
  expect(run(7)).toBe(run(7));
  expect(run(7)).not.toBe(run(8));
});
