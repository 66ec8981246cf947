import { describe, expect, test } from 'vitest';
import { lfu } from 'memshare';
import { fill, flood, keysNamed, KiB, MiB, MODES, setUp, shareHeld, VALUE } from './helpers.js';

test('tenants lists those that are configured or hold something', () => {
  const { cache } = setUp({ tenants: { configured: {} } });
  cache.set('writer', 'k', 1);
  cache.get('reader', 'k');
  cache.set('refused', 'k', undefined);
  expect(cache.tenants()).toEqual(['configured', 'writer']);
  cache.delete('writer', 'k');
  expect(cache.tenants()).toEqual(['configured']);
});

test.each([
  ['deleted', (cache) => cache.delete('b', 'k')],
  ['cleared', (cache) => cache.clear('b')],
  ['invalidated', (cache) => cache.invalidateTag('b', 't')],
  ['expired', (cache, time) => (time.now = 10)],
])('past maxTenants a newcomer is refused, until a tenant has all %s', (_, empty) => {
  const { cache, time, rejected } = setUp({ maxTenants: 2, tenants: { a: {} } });
  cache.set('b', 'k', 1, { ttl: 10, tags: ['t'] });
  expect(cache.set('c', 'k', 1)).toBe(false);
  expect(rejected).toEqual([['c', 'k', 'too-many-tenants']]);
  empty(cache, time);
  expect(cache.set('c', 'k', 1)).toBe(true);
  expect(cache.tenants()).toEqual(['a', 'c']);
});

test('configureTenant takes the place of a tenant whose entries have expired', () => {
  const { cache, time } = setUp({ maxTenants: 1 });
  cache.set('a', 'k', 1, { ttl: 10 });
  time.now = 10;
  cache.configureTenant('b', {});
  expect(cache.tenants()).toEqual(['b']);
});

test.each([128 * KiB - 1, MiB])('a limited tenant fills its guarantee of %d bytes', (capacity) => {
  const { cache } = setUp({ capacity, tenants: { a: { reserved: capacity, limit: capacity } } });
  const { guaranteed } = cache.stats('a');
  let count = 0;
  while (cache.set('a', `k${count}`, '') && cache.stats('a').bytes < guaranteed - 100) count++;
  expect(cache.stats('a')).toMatchObject({ entries: count + 1, rejections: 0 });
});

test('an id takes 1,024 characters and no more', () => {
  const { cache, rejected } = setUp();
  const id = 't'.repeat(1024);
  expect([cache.set(id, 'k', 1), cache.set(`${id}t`, 'k', 1)]).toEqual([true, false]);
  expect(rejected).toEqual([[`${id}t`, 'k', 'tenant-too-large']]);
  expect(() => cache.configureTenant(`${id}t`, {})).toThrow(RangeError);
  expect(cache.tenants()).toEqual([id]);
});

test('by default there is room for 65,535 tenants', () => {
  const { cache } = setUp({ capacity: '16MiB' });
  const refused = keysNamed('t', 65_536).filter((id) => !cache.set(id, 'k', id));
  expect(refused).toEqual(['t65535']);
  expect(cache.get('t65534', 'k')).toBe('t65534');
});

test('configureTenant changes the given settings, and leaves the others', () => {
  const { cache } = setUp({ tenants: { a: { reserved: '8KiB', ttl: 10 } } });
  cache.set('a', 'before', 1);
  cache.configureTenant('a', { ttl: 20, ranking: lfu() });
  cache.set('a', 'after', 1);
  expect([cache.remainingTtl('a', 'before'), cache.remainingTtl('a', 'after')]).toEqual([10, 20]);
  expect(cache.stats('a').reserved).toBe(8 * KiB);
});

test('guaranteed is reserved, scaled down once reservations pass 85% of capacity', () => {
  const { cache } = setUp({
    capacity: 1e6,
    tenants: { a: { reserved: 6e5 }, b: { reserved: 25e4 } },
  });
  const guarantees = () => ['a', 'b'].map((id) => cache.stats(id).guaranteed);
  expect(guarantees()).toEqual([6e5, 25e4]);
  cache.configureTenant('b', { reserved: 4e5 });
  expect(guarantees()).toEqual([51e4, 34e4]);
  cache.removeTenant('b');
  expect(guarantees()).toEqual([6e5, 0]);
});

test('when guarantees leave no room, set is refused and evicts none of them', () => {
  const { cache, rejected } = setUp({ tenants: { a: { reserved: MiB } } });
  while (cache.stats('a').bytes < 0.84 * MiB) cache.set('a', `k${cache.stats().sets}`, VALUE);
  expect(cache.set('b', 'k', Buffer.alloc(127 * KiB))).toBe(false);
  expect(rejected).toEqual([['b', 'k', 'no-room']]);
  expect(cache.stats().evictions).toBe(0);
  expect(cache.set('b', 'k', VALUE)).toBe(true);
});

describe.each(MODES)('%s cleaner', (cleaner) => {
  const open = (options) => setUp({ cleaner, capacity: '256KiB', ...options });

  test('a reservation made on a full cache protects from then on', () => {
    const { cache } = open();
    flood(cache, 'noisy');
    cache.configureTenant('a', { reserved: '160KiB' });
    const keys = fill(cache, 'a', 600);
    flood(cache, 'noisy');
    expect(shareHeld(cache, 'a', keys)).toBe(1);
  });

  test("a limit holds after every write, at no one else's cost", () => {
    const { cache } = open({ tenants: { a: { limit: '32KiB' } } });
    const others = fill(cache, 'b', 300);
    const isHeld = (key) =>
      cache.set('a', key, VALUE) && cache.has('a', key) && cache.stats('a').bytes <= 32 * KiB;
    expect(keysNamed('k', 2000).every(isHeld)).toBe(true);
    expect(cache.stats('a').bytes).toBeGreaterThan(30 * KiB);
    expect(shareHeld(cache, 'b', others)).toBe(1);
  });

  test('a limit can be lowered on a full cache, and lifted', () => {
    const { cache } = open();
    flood(cache, 'a');
    cache.configureTenant('a', { limit: '32KiB' });
    expect(cache.stats('a').bytes).toBeLessThanOrEqual(32 * KiB);
    expect(cache.stats('a').bytes).toBeGreaterThan(30 * KiB);
    cache.configureTenant('a', { limit: Infinity });
    flood(cache, 'a');
    expect(cache.stats('a').bytes).toBeGreaterThan(180 * KiB);
  });

  test('clear removes entries at once, and keeps settings and counters', () => {
    const { cache } = open({ tenants: { a: { reserved: '8KiB', limit: '64KiB' } } });
    const keys = fill(cache, 'a', 200);
    fill(cache, 'b', 200);
    cache.clear('a');
    expect(cache.stats('a')).toMatchObject({ entries: 0, bytes: 0, sets: 200, reserved: 8 * KiB });
    expect([shareHeld(cache, 'a', keys), shareHeld(cache, 'b', keys)]).toEqual([0, 1]);
    fill(cache, 'a', 1);
    cache.clear();
    expect(cache.stats()).toMatchObject({ entries: 0, bytes: 0, sets: 401, evictions: 0 });
    expect(cache.tenants()).toEqual(['a']);
  });

  test('removeTenant forgets entries, settings and counters', () => {
    const { cache } = open({ tenants: { a: { reserved: '8KiB', ttl: 5 } } });
    fill(cache, 'a', 200);
    expect([cache.removeTenant('a'), cache.removeTenant('a')]).toEqual([true, false]);
    expect(cache.stats('a')).toEqual(cache.stats('unknown'));
    cache.set('a', 'new', 1);
    expect([...cache.keys('a')]).toEqual(['new']);
    expect(cache.remainingTtl('a', 'new')).toBe(Infinity);
  });

  test.each(['clear', 'removeTenant'])('%s leaves most of its work for later', (method) => {
    const { cache, removed } = open({ capacity: '2MiB' });
    const keys = fill(cache, 'a', 30_000, { value: '' });
    cache[method]('a');
    expect(removed.length).toBeLessThan(15_000);
    expect([cache.stats().entries, shareHeld(cache, 'a', keys)]).toEqual([0, 0]);
    fill(cache, 'b', 1300, { value: 'x'.repeat(1000) });
    expect(cache.stats().evictions).toBe(0);
  });
});

test('an entry over the limit is refused, and evicts nothing', () => {
  const { cache, rejected } = setUp({ tenants: { a: { limit: '4KiB' } } });
  const keys = fill(cache, 'a', 5);
  expect(cache.set('a', 'large', Buffer.alloc(4 * KiB))).toBe(false);
  expect(cache.set('a', 'tagged', 1, { tags: keysNamed('t', 100) })).toBe(false);
  expect(rejected.map(([, , reason]) => reason)).toEqual(['over-limit', 'over-limit']);
  expect(shareHeld(cache, 'a', keys)).toBe(1);
});

test('thousands of empty tenants with limits take no memory', () => {
  const { cache } = setUp({ capacity: '64KiB' });
  for (const id of keysNamed('t', 2000)) cache.configureTenant(id, { limit: 1000 });
  expect(cache.set('t0', 'k', VALUE)).toBe(true);
  expect(cache.stats().allocatedBytes).toBeLessThanOrEqual(64 * KiB);
});

test('at its limit, a tenant loses expired entries before live ones', () => {
  const { cache, time } = setUp({ tenants: { a: { limit: '64KiB' } } });
  const live = fill(cache, 'a', 100);
  fill(cache, 'a', 150, { prefix: 'brief', ttl: 10 });
  time.now = 10;
  fill(cache, 'a', 130, { prefix: 'new' });
  expect(shareHeld(cache, 'a', live)).toBe(1);
});
