import { runInNewContext } from 'node:vm';
import { describe, expect, test, vi } from 'vitest';
import { captureWarnings, fail, fill, flood, MiB, MODES, nextTurn, setUp } from './helpers.js';

test.each([
  ['delete', 'deleted', (cache) => cache.delete('a', 'k')],
  ['a set of the same size', 'replaced', (cache) => cache.set('a', 'k', 'new', { ttl: 99 })],
  ['a larger set', 'replaced', (cache) => cache.set('a', 'k', 'x'.repeat(5000))],
  ['a refused set', 'deleted', (cache) => cache.set('a', 'k', 'x'.repeat(MiB))],
  ['touch with 0', 'deleted', (cache) => cache.touch('a', 'k', 0)],
  ['clear', 'deleted', (cache) => cache.clear()],
  ['removeTenant', 'deleted', (cache) => cache.removeTenant('a')],
  ['a lower limit', 'evicted', (cache) => cache.configureTenant('a', { limit: 1 })],
])('%s is reported as %s', (_, reason, remove) => {
  const { cache, removed } = setUp();
  cache.set('a', 'k', 'old', { ttl: 10 });
  remove(cache);
  expect(removed).toEqual([['a', 'k', reason]]);
});

test.each([['get'], ['delete'], ['set', 'new']])(
  'after expiry, %s reports that',
  (method, ...rest) => {
    const { cache, time, removed } = setUp();
    cache.set('a', 'k', 'old', { ttl: 10 });
    time.now = 10;
    cache[method]('a', 'k', ...rest);
    expect(removed).toEqual([['a', 'k', 'expired']]);
  },
);

describe.each(MODES)('%s cleaner', (cleaner) => {
  test('every entry is either still there or reported exactly once', async () => {
    const { cache, time, removed } = setUp({ cleaner, capacity: '256KiB' });
    const keys = [
      ...fill(cache, 'a', 200, { prefix: 'expired:', ttl: 10 }),
      ...fill(cache, 'a', 200, { prefix: 'deleted:tag', tags: ['t'] }),
      ...fill(cache, 'b', 200, { prefix: 'deleted:clear' }),
    ];
    time.now = 10;
    cache.invalidateTag('a', 't');
    cache.clear('b');
    for (let round = 0; round < 5; round++) {
      keys.push(...fill(cache, 'a', 600, { prefix: `evicted:${round}:` }));
      await nextTurn();
    }
    const held = [...cache.keys('a')];
    expect([...held, ...removed.map(([, key]) => key)].sort()).toEqual(keys.sort());
    expect(removed.filter(([, key, reason]) => !key.startsWith(reason))).toEqual([]);
    expect(cache.stats()).toMatchObject({ expirations: 200, evictions: removed.length - 600 });
  });

  test('a listener may call the cache', () => {
    const warnings = captureWarnings();
    const stillThere = [];
    const { cache } = setUp({
      cleaner,
      capacity: '128KiB',
      tenants: { log: { reserved: '8KiB' } },
      onRemove(tenant, key) {
        if (tenant === 'log') return;
        if (cache.has(tenant, key)) stillThere.push(key);
        cache.set('log', 'count', (cache.get('log', 'count') ?? 0) + 1);
      },
      onReject: (tenant, key, reason) => cache.set('log', key, reason),
    });
    flood(cache, 'a');
    cache.set('a', 'nothing', undefined);
    expect(cache.get('log', 'count')).toBe(cache.stats().evictions);
    expect(cache.get('log', 'nothing')).toBe('undefined-value');
    expect([...stillThere, ...warnings]).toEqual([]);
  });

  test('a listener may close the cache', async () => {
    const warnings = captureWarnings();
    const { cache } = setUp({ cleaner, capacity: '64KiB', onRemove: () => cache.close() });
    expect(() => flood(cache, 'a')).toThrow('the cache is closed');
    await nextTurn();
    expect(warnings).toEqual([]);
  });
});

test('a listener for a replaced entry sees the new value', () => {
  const seen = [];
  const { cache } = setUp({ onRemove: (tenant, key) => seen.push(cache.peek(tenant, key)) });
  for (const value of ['one', 'two', 'a longer one']) cache.set('a', 'k', value);
  expect(seen).toEqual(['two', 'a longer one']);
});

test('a chain of removals made by the listener does not overflow the stack', () => {
  const { cache } = setUp({
    capacity: '4MiB',
    onRemove: (tenant, key) => cache.delete(tenant, `${Number(key) + 1}`),
  });
  fill(cache, 'a', 20_000, { prefix: '', value: '' });
  cache.delete('a', '0');
  expect(cache.stats().entries).toBe(0);
});

test.each([
  ['throws', fail],
  ['rejects', async () => fail()],
  ['throws in another realm', runInNewContext('() => { throw new Error("boom") }')],
  ['rejects in another realm', runInNewContext('async () => { throw new Error("boom") }')],
  ['returns a thenable that rejects', () => ({ then: (_, reject) => reject(new Error('boom')) })],
])('a listener that %s is warned of, and hears the later events', async (_, misbehave) => {
  const warnings = captureWarnings();
  const heard = [];
  const listener = (tenant, key, reason) => heard.push(reason) && misbehave();
  const { cache } = setUp({ onRemove: listener, onReject: listener });
  fill(cache, 'a', 2);
  expect(cache.delete('a', 'k0')).toBe(true);
  expect(cache.set('a', 'k1', undefined)).toBe(false);
  await nextTurn();
  expect(heard).toEqual(['deleted', 'deleted', 'undefined-value']);
  expect(warnings).toMatchObject([
    {
      code: 'MEMSHARE_LISTENER_FAILED',
      message: 'A listener threw: boom',
      cause: { message: 'boom' },
    },
  ]);
});

const revoked = Proxy.revocable({}, {});
revoked.revoke();

test.each([
  ['null', () => null],
  ['a symbol', () => Symbol()],
  ['an error whose message is a symbol', () => Object.assign(new Error(), { message: Symbol() })],
  [
    'an error whose message throws',
    () => Object.defineProperty(new Error(), 'message', { get: fail }),
  ],
  ['a revoked proxy', () => revoked.proxy],
])('a listener may throw %s', (_, thrown) => {
  const warnings = captureWarnings();
  const onRemove = vi.fn(() => {
    throw thrown();
  });
  const { cache } = setUp({ onRemove });
  for (const key of fill(cache, 'a', 2)) expect(cache.delete('a', key)).toBe(true);
  expect(onRemove).toHaveBeenCalledTimes(2);
  expect(warnings.map(({ code }) => code)).toEqual(['MEMSHARE_LISTENER_FAILED']);
});

test('a warning that cannot be emitted breaks no call', () => {
  captureWarnings();
  vi.mocked(process.emitWarning).mockImplementation(fail);
  const onRemove = vi.fn(fail);
  const { cache } = setUp({ onRemove });
  for (const key of fill(cache, 'a', 2)) expect(cache.delete('a', key)).toBe(true);
  expect(onRemove).toHaveBeenCalledTimes(2);
});
