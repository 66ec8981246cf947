import { describe, expect, test, vi } from 'vitest';
import { partitioned } from 'memshare';
import {
  captureWarnings,
  errorOf,
  fail,
  fill,
  flood,
  KiB,
  MODES,
  nextTurn,
  readThrough,
  setUp,
  shareHeld,
} from './helpers.js';

/** Puts a cache under pressure, checks that it keeps its guarantees, and returns its warnings. */
function warningsUnderPressure(optionsFor) {
  const warnings = captureWarnings();
  const { cache } = setUp({
    capacity: '128KiB',
    tenants: { safe: { reserved: '32KiB' }, limited: { limit: '8KiB' } },
    ...optionsFor(() => cache),
  });
  const safe = fill(cache, 'safe', 100);
  fill(cache, 'limited', 100);
  for (const key of fill(cache, 'a', 600).reverse()) readThrough(cache, 'a', key);
  expect(cache.stats().bytes).toBeGreaterThan(0.6 * 128 * KiB);
  expect(cache.stats().allocatedBytes).toBeLessThanOrEqual(128 * KiB);
  expect(shareHeld(cache, 'safe', safe)).toBe(1);
  cache.removeTenant('limited');
  return warnings;
}

const withRank = (rank, cleaner = 'inline') =>
  warningsUnderPressure(() => ({ cleaner, ranking: { rank } }));
const withPlan = (plan, cleaner = 'inline') =>
  warningsUnderPressure(() => ({
    cleaner,
    sharing: { start: () => ({ target: () => 1, ...plan }) },
  }));

describe('a ranking', () => {
  test.each(MODES)('that throws is warned of once (%s cleaner)', (cleaner) => {
    expect(withRank(fail, cleaner)).toMatchObject([
      { name: 'MemshareWarning', code: 'MEMSHARE_RANKING_FAILED', cause: { message: 'boom' } },
    ]);
  });

  test('that rejects is warned of', async () => {
    expect(withRank(async () => fail())).toMatchObject([{ code: 'MEMSHARE_RANKING_FAILED' }]);
    await nextTurn();
  });

  test.each([NaN, undefined, '1', 1n, {}])('that returns %o is warned of', (rank) => {
    expect(withRank(() => rank)).toMatchObject([{ code: 'MEMSHARE_RANKING_FAILED' }]);
  });

  test.each([
    ['constant', () => 0],
    ['always infinite', () => Infinity],
    ['infinite either way', (lastAccess) => (lastAccess % 2 ? Infinity : -Infinity)],
    ['different each time', (lastAccess, accesses, size, now) => Math.sin(lastAccess * now)],
  ])('that is %s does no harm', (_, rank) => expect(withRank(rank)).toEqual([]));

  test('that calls the cache is stopped', () => {
    const warnings = warningsUnderPressure((cache) => ({
      ranking: { rank: () => cache().clear() },
    }));
    expect(warnings).toMatchObject([{ cause: { code: 'ERR_MEMSHARE_REENTRY' } }]);
  });
});

describe('a policy', () => {
  const FAILED = [{ code: 'MEMSHARE_POLICY_FAILED' }];

  test.each(MODES)('whose target throws is warned of once (%s cleaner)', (cleaner) => {
    expect(withPlan({ target: fail }, cleaner)).toMatchObject(FAILED);
  });

  test.each(['join', 'leave', 'shadowHit', 'guaranteedFraction'])(
    'whose %s throws is warned of',
    (method) => expect(withPlan({ [method]: fail })).toMatchObject(FAILED),
  );

  // Vitest fails the run on any unhandled rejection.
  test.each(['target', 'join', 'leave', 'shadowHit', 'guaranteedFraction'])(
    'whose %s rejects is warned of',
    async (method) => {
      const warnings = withPlan({ [method]: async () => fail() });
      await nextTurn();
      expect(warnings).toMatchObject(FAILED);
    },
  );

  test.each([NaN, -1, Infinity, undefined, '1'])('that answers %o is warned of', (answer) => {
    expect(withPlan({ target: () => answer })).toMatchObject(FAILED);
    expect(withPlan({ guaranteedFraction: () => answer })).toMatchObject(FAILED);
  });

  test.each([
    ['nobody', () => 0],
    ['one tenant alone', ({ id }) => (id === 'a' ? 1e15 : 0)],
  ])('that gives memory to %s breaks no guarantee', (_, target) => {
    expect(withPlan({ target })).toEqual([]);
  });

  test('cannot change what it is shown', () => {
    expect(withPlan({ target: (tenant) => (tenant.reserved = 0) })).toMatchObject(FAILED);
  });

  test('that fails to start leaves the one before in place', () => {
    const { cache } = setUp({ sharing: partitioned(), tenants: { a: { reserved: 1000 } } });
    expect(() => cache.setSharing({ start: fail })).toThrow('boom');
    const badPlan = { target: () => 1, idleTime: -1 };
    expect(() => cache.setSharing({ start: () => badPlan })).toThrow(/idleTime/);
    expect(cache.stats('a').target).toBe(1000);
  });
});

test('a clock that fails reaches the caller, or becomes a warning where there is none', async () => {
  const warnings = captureWarnings();
  const { cache, time } = setUp({ cleaner: 'event-loop', capacity: '64KiB' });
  flood(cache, 'b');
  cache.set('a', 'k', 'old', { ttl: 10 });
  time.now = NaN;
  expect(errorOf(() => cache.set('a', 'k', 'new', { ttl: 10 })).message).toContain('clock');
  expect(errorOf(() => cache.get('a', 'k')).code).toBe('ERR_MEMSHARE_INVALID_TYPE');
  flood(cache, 'b', 0.2);
  await nextTurn();
  expect(warnings).toMatchObject([{ code: 'MEMSHARE_CLOCK_FAILED' }]);
  time.now = 5;
  expect([cache.get('a', 'k'), cache.remainingTtl('a', 'k')]).toEqual(['old', 5]);
});

describe('a clock', () => {
  test.each([
    ['get', (other) => other.get('a', 'offset')],
    ['set', (other) => other.set('a', 'offset', { n: 1 })],
    ['serialize', (other) => other.serialize({ n: 1 })],
    ['close', (other) => other.close()],
    ['the constructor', () => setUp()],
  ])('that calls %s of another cache is stopped, and changes nothing', (_, call) => {
    const other = setUp().cache;
    const clock = vi.fn(() => 0);
    const { cache } = setUp({ clock, ttl: 100 });
    cache.set('a', 'k', { old: true });
    clock.mockImplementationOnce(() => (call(other), 0));
    expect(errorOf(() => cache.set('a', 'k', { old: false })).code).toBe('ERR_MEMSHARE_REENTRY');
    expect([[...cache.entries('a')], other.stats().entries]).toEqual([[['k', { old: true }]], 0]);
  });

  test('is read once by an operation that needs it, and never by one that does not', () => {
    const clock = vi.fn(() => 0);
    const { cache } = setUp({ clock, capacity: '64KiB' });
    const readsBy = (operation) => (clock.mockClear(), operation(), clock.mock.calls.length);
    expect(readsBy(() => cache.set('a', 'k', 1) && cache.get('a', 'k'))).toBe(0);
    const options = { ttl: 10, sliding: true, tags: ['t'] };
    expect(readsBy(() => fill(cache, 'a', 2000, options))).toBe(2000);
    expect(readsBy(() => cache.get('a', 'k1999'))).toBe(1);
  });
});

test("a loader's result that deletes its own key as it is encoded is not stored", async () => {
  const { cache } = setUp();
  const result = {
    get n() {
      cache.delete('a', 'k');
      return 1;
    },
  };
  await cache.fetch('a', 'k', () => result);
  expect(cache.stats()).toMatchObject({ sets: 0, loading: 0 });
});
