import { AsyncLocalStorage } from 'node:async_hooks';
import { createTestCache } from 'memshare/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { fail, nextTurn, setUp, slowLoader } from '../api/helpers.js';

const TIMED_OUT = { name: 'TimeoutError', code: 'ERR_MEMSHARE_TIMEOUT' };

/** A test cache in which 'k' has been stale for 10 ms. */
async function withStaleValue() {
  const cache = createTestCache();
  await cache.fetch('a', 'k', () => 'old', { ttl: 10, staleIfError: 10_000 });
  cache.advance(20);
  return cache;
}

describe("the loader's context", () => {
  test('sets the lifetime and adds tags', async () => {
    const cache = createTestCache();
    const load = ({ setTtl, addTags }) => (setTtl(70), addTags(['x'.repeat(99)]), 'v');
    for (const tag of ['asked', 'x'.repeat(99)]) {
      await cache.tenant('a').fetch('k', load, { ttl: 5, tags: ['asked'] });
      expect(cache.remainingTtl('a', 'k')).toBe(70);
      cache.invalidateTag('a', tag);
      expect(cache.has('a', 'k')).toBe(false);
    }
  });

  test.each([
    ['spread', (context) => ({ ...context })],
    ['frozen', Object.freeze],
    ['inherited from', Object.create],
  ])('can be %s, and has a signal that fired before it was read', async (_, use) => {
    const cache = createTestCache();
    const load = vi.fn(() => new Promise(() => {}));
    const call = cache.fetch('a', 'k', load, { timeout: 5 });
    cache.advance(5);
    await expect(call).rejects.toMatchObject(TIMED_OUT);
    const [context] = load.mock.lastCall;
    expect(use(context).signal.reason).toMatchObject(TIMED_OUT);
    expect(Object.keys(context)).toEqual(['signal', 'setTtl', 'addTags']);
  });

  test("of a caller that must load again is that caller's, with its async context", async () => {
    const [cache, storage] = [createTestCache(), new AsyncLocalStorage()];
    const load = slowLoader();
    void storage.run('first', () => cache.fetch('a', 'k', load));
    cache.invalidateTag('a', 't');
    const call = storage.run('second', () => cache.fetch('a', 'k', () => storage.getStore()));
    load.mock.calls[0][0].addTags(['t']);
    load.resolve('old');
    expect(await call).toBe('second');
  });

  test('setTtl(0) stores nothing, and leaves no older value to serve', async () => {
    const cache = await withStaleValue();
    const options = { staleIfError: 10_000 };
    expect(await cache.fetch('a', 'k', ({ setTtl }) => (setTtl(0), 'new'), options)).toBe('new');
    await expect(cache.fetch('a', 'k', fail, options)).rejects.toThrow('boom');
    expect(cache.stats()).toMatchObject({ entries: 0, rejections: 0 });
  });

  test.each([0, 40_000])('a tag invalidated before it is added, then %i others', async (count) => {
    const cache = createTestCache();
    const load = slowLoader();
    const call = cache.fetch('a', 'k', load);
    cache.invalidateTag('a', 't');
    for (let i = 0; i < count; i++) cache.invalidateTag('a', `other${i}`);
    const lateCall = cache.fetch('a', 'k', () => 'new');
    load.mock.calls[0][0].addTags(['t']);
    load.resolve('old');
    expect([await call, await lateCall, cache.get('a', 'k')]).toEqual(['old', 'new', 'new']);
  });

  test.each(
    Object.entries({
      'the tag is invalidated again': (cache) => cache.invalidateTag('a', 't'),
      'the key is deleted': (cache) => cache.delete('a', 'k'),
      'the tenant is cleared': (cache) => cache.clear('a'),
    }),
  )('who came after an invalidation gets no older result, even if %s', async (_, change) => {
    const cache = createTestCache();
    const load = slowLoader();
    const calls = [cache.fetch('a', 'k', load), cache.fetch('a', 'k', fail)];
    cache.invalidateTag('a', 't');
    calls.push(cache.fetch('a', 'k', () => 'new'));
    change(cache);
    load.mock.calls[0][0].addTags(['t']);
    load.resolve('old');
    expect(await Promise.all(calls)).toEqual(['old', 'old', 'new']);
  });

  test('an invalidation before the load, or of another tenant, does not count', async () => {
    const cache = createTestCache();
    void cache.fetch('a', 'other', slowLoader());
    cache.invalidateTag('a', 't');
    await cache.fetch(
      'a',
      'k',
      ({ addTags }) => (cache.invalidateTag('b', 't'), addTags(['t']), 1),
    );
    expect(cache.get('a', 'k')).toBe(1);
  });

  test.each([({ setTtl }) => setTtl('1'), ({ addTags }) => addTags('t')])('is checked', (load) =>
    expect(createTestCache().fetch('a', 'k', load)).rejects.toMatchObject({
      code: 'ERR_MEMSHARE_INVALID_TYPE',
    }),
  );
});

describe('timeout', () => {
  test('aborts the load, rejects its callers, and drops its late result', async () => {
    const cache = createTestCache();
    const load = slowLoader();
    const calls = [{ timeout: 50 }, {}].map((options) => cache.fetch('a', 'k', load, options));
    cache.advance(49);
    expect(load.signal.aborted).toBe(false);
    cache.advance(1);
    expect(load.signal.reason).toMatchObject(TIMED_OUT);
    for (const call of calls) await expect(call).rejects.toMatchObject(TIMED_OUT);
    load.resolve('late');
    await nextTurn();
    expect(await cache.fetch('a', 'k', () => 'fresh')).toBe('fresh');
  });

  test('of a caller who joins bounds a load that had none', async () => {
    const cache = await withStaleValue();
    const first = cache.fetch('a', 'k', slowLoader());
    const second = cache.fetch('a', 'k', fail, { timeout: 5, staleIfError: 100 });
    cache.advance(5);
    await expect(first).rejects.toMatchObject(TIMED_OUT);
    expect(await second).toBe('old');
  });

  test('bounds a background refresh', async () => {
    const cache = await withStaleValue();
    const options = { staleWhileRevalidate: 1000, timeout: 5 };
    const hung = slowLoader();
    expect(await cache.fetch('a', 'k', hung, options)).toBe('old');
    cache.advance(5);
    expect(hung.signal.aborted).toBe(true);
    expect(await cache.fetch('a', 'k', () => 'new', options)).toBe('old');
    await nextTurn();
    expect(cache.get('a', 'k')).toBe('new');
  });

  test('follows timers in a real cache, and leaves none behind', async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const { cache } = setUp({ clock: undefined });
    await cache.fetch('a', 'quick', async () => 1, { timeout: 50 });
    expect(vi.getTimerCount()).toBe(0);
    const call = cache.fetch('a', 'k', slowLoader(), { timeout: 50 });
    vi.advanceTimersByTime(50);
    await expect(call).rejects.toMatchObject(TIMED_OUT);
  });
});

describe('when a caller leaves by a signal that timed out', () => {
  async function overdueAndFresh() {
    const cache = createTestCache();
    const [overdue, fresh] = [slowLoader(), slowLoader()];
    const controller = new AbortController();
    const leaver = cache.fetch('a', 'k', overdue, { signal: controller.signal });
    const calls = [cache.fetch('a', 'k', overdue)];
    controller.abort(new DOMException('late', 'TimeoutError'));
    await expect(leaver).rejects.toThrow('late');
    calls.push(cache.fetch('a', 'k', fresh));
    return { cache, overdue, fresh, calls };
  }

  test('a later caller starts afresh, and the older result does not replace its own', async () => {
    const { cache, overdue, fresh, calls } = await overdueAndFresh();
    fresh.resolve('new');
    overdue.resolve('old');
    expect([...(await Promise.all(calls)), cache.get('a', 'k')]).toEqual(['old', 'new', 'new']);
  });

  test('a load that is merely slow still fills the cache', async () => {
    const { cache, overdue, fresh, calls } = await overdueAndFresh();
    overdue.resolve('old');
    expect([await calls[0], cache.get('a', 'k')]).toEqual(['old', 'old']);
    fresh.resolve('new');
    expect([await calls[1], cache.get('a', 'k')]).toEqual(['new', 'new']);
  });
});

describe('retryAfter', () => {
  test.each(['staleIfError', 'staleWhileRevalidate'])(
    'spares the backend under %s',
    async (name) => {
      const cache = await withStaleValue();
      const load = vi.fn(fail);
      const read = () => cache.fetch('a', 'k', load, { [name]: 5000, retryAfter: 100 });
      for (let ms = 0; ms < 250; ms++) {
        expect(await read()).toBe('old');
        cache.advance(1);
      }
      expect(load).toHaveBeenCalledTimes(3);
    },
  );

  test('holds back no caller who has nothing to fall back on', async () => {
    const cache = await withStaleValue();
    await cache.fetch('a', 'k', fail, { staleIfError: 100, retryAfter: 1000 });
    await expect(cache.fetch('a', 'k', fail, { retryAfter: 1000 })).rejects.toThrow('boom');
    const options = { ttl: 1, staleIfError: 100, retryAfter: 1000 };
    expect(await cache.fetch('a', 'k', () => 'new', { ...options, forceRefresh: true })).toBe(
      'new',
    );
    cache.advance(2);
    expect(await cache.fetch('a', 'k', () => 'newer', options)).toBe('newer');
  });

  test('counts a timeout as a failure', async () => {
    const cache = await withStaleValue();
    const options = { staleIfError: 1000, retryAfter: 100, timeout: 5 };
    const call = cache.fetch('a', 'k', slowLoader(), options);
    cache.advance(5);
    expect([await call, await cache.fetch('a', 'k', () => 'new', options)]).toEqual(['old', 'old']);
  });
});

test.each(['staleIfError', 'staleWhileRevalidate'])('ttl 0 keeps a value for %s', async (name) => {
  const cache = createTestCache();
  const options = { ttl: 0, [name]: 100 };
  await cache.fetch('a', 'k', () => 'good', options);
  cache.advance(99);
  expect([cache.get('a', 'k'), await cache.fetch('a', 'k', fail, options)]).toEqual([
    undefined,
    'good',
  ]);
  cache.advance(1);
  await expect(cache.fetch('a', 'k', fail, options)).rejects.toThrow('boom');
});

test('options are read once, at the call', async () => {
  const cache = createTestCache();
  const options = { ttl: 50, tags: ['t'] };
  const call = cache.fetch('a', 'k', async () => 1, options);
  options.ttl = NaN;
  options.tags[0] = 'other';
  await call;
  const ttl = vi.fn().mockReturnValueOnce(7).mockReturnValue(NaN);
  cache.set('a', 'set', 1, Object.defineProperty({}, 'ttl', { get: ttl, enumerable: true }));
  expect([cache.remainingTtl('a', 'k'), cache.remainingTtl('a', 'set')]).toEqual([50, 7]);
  cache.invalidateTag('a', 't');
  expect(cache.has('a', 'k')).toBe(false);
});

describe('fetchMany', () => {
  const upperCase = (keys) => new Map(keys.map((key) => [key, { name: key.toUpperCase() }]));

  test('loads what is missing once, and answers in order', async () => {
    const cache = createTestCache();
    cache.set('a', 'held', 0);
    const single = slowLoader();
    void cache.fetch('a', 'underway', single);
    const load = vi.fn((keys) => upperCase(keys.filter((key) => key !== 'none').reverse()));
    const keys = ['x', 'held', 'none', 'underway', 'x', 'y'];
    const call = cache.tenant('a').fetchMany(keys, load, { ttl: 9 });
    single.resolve('joined');
    const values = await call;
    expect(values).toEqual([{ name: 'X' }, 0, undefined, 'joined', { name: 'X' }, { name: 'Y' }]);
    expect(values[0]).not.toBe(values[4]);
    expect(load.mock.calls.map(([missing]) => missing)).toEqual([['x', 'none', 'y']]);
    expect([cache.remainingTtl('a', 'y'), cache.has('a', 'none')]).toEqual([9, false]);
    expect(await cache.fetchMany('a', ['x', 'held'], fail)).toEqual([{ name: 'X' }, 0]);
    expect(await cache.fetchMany('a', [], fail)).toEqual([]);
  });

  test.each([
    [[['1', 'Ada']], /must be a Map; got an array/],
    [new Map([[1, 'Ada']]), /each key of the loader's result must be a string; got 1/],
  ])('rejects the result %o, in which no key would be found', async (result, message) => {
    const call = createTestCache().fetchMany('a', ['1'], () => result);
    await expect(call).rejects.toThrow(message);
  });

  test('a change to one key keeps that key alone out of the cache', async () => {
    const cache = createTestCache();
    const call = cache.fetchMany('a', ['x', 'y'], async (keys) => upperCase(keys));
    const joiner = cache.fetch('a', 'y', fail);
    cache.delete('a', 'x');
    expect([await call, await joiner]).toEqual([[{ name: 'X' }, { name: 'Y' }], { name: 'Y' }]);
    expect([...cache.keys('a')]).toEqual(['y']);
  });

  test('leaves no key wedged if the clock fails half way', async () => {
    const clock = vi.fn(() => 0);
    const { cache } = setUp({ clock });
    cache.set('a', 'y', 1, { ttl: 10 });
    clock.mockImplementationOnce(fail);
    const call = cache.fetchMany('a', ['x', 'y'], upperCase, { forceRefresh: true });
    await expect(call).rejects.toThrow('boom');
    expect(await cache.fetch('a', 'x', () => 2)).toBe(2);
  });

  test('serves stale keys without waiting, and falls back on them', async () => {
    const cache = await withStaleValue();
    expect(await cache.fetchMany('a', ['k'], fail, { staleIfError: 100 })).toEqual(['old']);
    await expect(cache.fetchMany('a', ['k', 'x'], fail, { staleIfError: 100 })).rejects.toThrow();
    const hung = vi.fn(() => new Promise(() => {}));
    expect(await cache.fetchMany('a', ['k'], hung, { staleWhileRevalidate: 100 })).toEqual(['old']);
    expect(hung).toHaveBeenCalledOnce();
  });

  test("the loader's signal fires only when nobody wants any of its keys", async () => {
    const cache = createTestCache();
    const [batch, single] = [new AbortController(), new AbortController()];
    const hung = vi.fn(() => new Promise(() => {}));
    const calls = [
      cache.fetchMany('a', ['x', 'y'], hung, { signal: batch.signal }),
      cache.fetch('a', 'y', fail, { signal: single.signal }),
    ];
    const { signal } = hung.mock.calls[0][1];
    batch.abort('first');
    expect(signal.aborted).toBe(false);
    single.abort('second');
    expect(signal.reason).toBe('second');
    expect((await Promise.allSettled(calls)).map(({ reason }) => reason)).toEqual([
      'first',
      'second',
    ]);
  });

  test.each([
    ['keys', 'x', upperCase],
    ['each of keys', [1], upperCase],
    ["the loader's result", ['x'], () => ['X']],
  ])('checks %s', (name, keys, load) =>
    expect(createTestCache().fetchMany('a', keys, load)).rejects.toThrow(`${name} must be`),
  );
});
