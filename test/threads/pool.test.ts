/** A real Piscina pool with its defaults, on the built package. Its threads and this one skip time together. */
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { Memshare } from 'memshare';
import { Piscina } from 'piscina';
import { describe, test } from 'vitest';
import { LOADER_LIMIT_MS, RESPONSE_LIMIT_MS } from '../../src/threads/common/liveness.js';
import { eventually, fail, MiB } from '../api/helpers.js';
import { sharedWords } from './helpers.js';
import { followSkips } from './shared-time.mjs';

function setUpPool({ onTestFinished }, options = {}, maxThreads = 1) {
  const name = randomUUID();
  const skipped = sharedWords(1);
  onTestFinished(followSkips(skipped));
  const cache = new Memshare({ capacity: '16MiB', shareAs: name, ...options });
  const filename = new URL('pool-task.mjs', import.meta.url).href;
  const pool = new Piscina({
    filename,
    minThreads: 1,
    maxThreads,
    execArgv: [],
    workerData: { skipped },
  });
  onTestFinished(() => pool.destroy().then(() => cache.close()));
  return {
    cache,
    skip: (ms) => Atomics.add(skipped, 0, ms),
    run: (task, rest = {}) => pool.run({ task, name, ...rest }),
  };
}

describe('a worker that sleeps', () => {
  test('on a refresh leaves it to the next caller, stale or waiting', async (context) => {
    const { cache, run, skip } = setUpPool(context);
    const options = { ttl: 1, staleWhileRevalidate: 600_000 };
    await run('fetch', { value: 'first', options });
    skip(5);
    context.expect(await run('fetch', { value: 'asleep', options })).toBe('first');
    skip(RESPONSE_LIMIT_MS);
    await eventually(async () =>
      context.expect(await cache.fetch('a', 'k', () => 'mine', options)).toBe('mine'),
    );
  });

  test('before it has begun to load is replaced', async (context) => {
    const { cache, run, skip } = setUpPool(context);
    await run('prefetch');
    await eventually(() => context.expect(cache.stats().misses).toBe(1));
    skip(RESPONSE_LIMIT_MS);
    context.expect(await cache.fetch('a', 'k', () => 'mine')).toBe('mine');
  });

  test.for([
    ['gives a value', () => 'mine', 'mine'],
    ['fails', () => Promise.reject(new Error('down')), undefined],
  ] as const)('stores nothing after a takeover that %s', async ([, loader, held], context) => {
    const { cache, run, skip } = setUpPool(context);
    await run('begin');
    skip(LOADER_LIMIT_MS);
    await cache.fetch('a', 'k', loader as () => string).catch(() => {});
    context.expect(await run('finish', { value: 'late' })).toBe('late');
    context.expect(cache.get('a', 'k')).toBe(held);
  });

  test.for([
    ['its call', {}, { ttl: 500 }],
    ['the cache', { ttl: 500 }, {}],
    ['a sliding call', {}, { ttl: 500, sliding: true }],
  ])('past the lifetime of %s stores nothing', async ([, ofCache, options], context) => {
    const { cache, run, skip } = setUpPool(context, ofCache);
    await run('begin', { options });
    skip(600);
    context.expect(await run('finish', { value: 'late' })).toBe('late');
    context.expect(cache.stats().sets).toBe(0);
  });

  test('for a part of the lifetime stores the result for the rest', async (context) => {
    const { cache, run, skip } = setUpPool(context);
    await run('begin', { options: { ttl: 600_000 } });
    skip(600);
    await run('finish', { value: 'late' });
    context.expect(cache.remainingTtl('a', 'k')).toBeLessThan(599_500);
  });

  test('after it has closed a cache does not hold its name', async (context) => {
    const { run } = setUpPool(context);
    const name = randomUUID();
    await run('openAndClose', { name });
    context.expect(() => new Memshare({ capacity: MiB, shareAs: name }).close()).not.toThrow();
  });
});

describe('a worker that is slow', () => {
  test('keeps its load for as long as its event loop turns', async (context) => {
    const { cache, run } = setUpPool(context);
    await run('connect');
    const gates = sharedWords(2);
    const slow = run('loadSlowly', { turns: 4, gates });
    await eventually(() => context.expect(gates[0]).toBe(1));
    const joined = cache.fetch('a', 'k', fail);
    Atomics.store(gates, 1, 1);
    context.expect([await joined, await slow]).toEqual(['slow', 'slow']);
  });

  test('stores what it computed, however long it took, if nobody else asked', async (context) => {
    const { cache, run } = setUpPool(context);
    await run('compute', { ms: 3500, options: { ttl: 3000 } });
    context.expect(cache.stats().sets).toBe(1);
  });
});

test('workers that come and go share loads, and lose no write that they left behind', async (context) => {
  const { cache, run } = setUpPool(context, {}, 3);
  for (let round = 0; round < 3; round++) {
    cache.delete('a', 'k');
    const tasks = Array.from({ length: 12 }, (_, i) =>
      run('fetchAndLeave', { id: `${round} ${i}` }),
    );
    context.expect(new Set(await Promise.all(tasks)).size).toBe(1);
  }
  await eventually(() => context.expect(cache.stats('left').entries).toBe(36));
});

describe('writes in a loop with no await', () => {
  test.for([
    [200, MiB],
    [300_000, 1],
  ])('are all taken by an idle owner: %i of %i bytes', async ([count, sizeBytes], context) => {
    const { cache, run } = setUpPool(context);
    context.expect(await run('burst', { count, sizeBytes })).toEqual([true]);
    context.expect(cache.stats().sets).toBe(count);
  });

  test('are refused past the bound while the owner is blocked', async (context) => {
    const { cache, run, skip } = setUpPool(context);
    await run('connect');
    const gates = sharedWords(2);
    const outcomes = run('burstWhenBlocked', { gates, count: 200, sizeBytes: MiB });
    await delay(0);
    Atomics.store(gates, 0, 1);
    Atomics.notify(gates, 0);
    while (Atomics.wait(gates, 1, 0, 10) === 'timed-out') skip(RESPONSE_LIMIT_MS);
    context.expect(await outcomes).toEqual([true, 'ERR_MEMSHARE_QUEUE_FULL']);
    context.expect(cache.stats().sets).toBe(63);
  });
});

test('the time that a result waits for a blocked owner comes off its lifetime', async (context) => {
  const { cache, run, skip } = setUpPool(context);
  await run('begin', { options: { ttl: 600_000 } });
  const isSent = sharedWords(1);
  const finished = run('finish', { value: 'late', isSent });
  Atomics.wait(isSent, 0, 0, 120_000);
  skip(1000);
  await finished;
  context.expect(cache.remainingTtl('a', 'k')).toBeLessThan(599_500);
});
