import { describe, expect, test } from 'vitest';
import { partitioned } from 'memshare';
import {
  eventually,
  fill,
  flood,
  KiB,
  MiB,
  MODES,
  nextTurn,
  setUp,
  shareHeld,
  VALUE,
} from './helpers.js';

/**
 * Keeps the event loop turning, as a service would. A shrink takes thousands of slices, and a loop that
 * slept after each would wait as many times for a busy machine to give it a core again.
 */
async function shrunk(cache) {
  while (cache.stats().allocatedBytes > cache.stats().capacity) await new Promise(setImmediate);
}

describe.each(MODES)('%s cleaner', (cleaner) => {
  const open = (options) => setUp({ cleaner, onRemove: undefined, ...options }).cache;

  test('growing keeps every entry, and the new room is used', () => {
    const cache = open({ capacity: '64KiB' });
    flood(cache, 'a');
    cache.resize('4MiB');
    const keys = [...cache.keys('a'), ...fill(cache, 'a', 2000)];
    expect(keys.length).toBeGreaterThan(2150);
    expect(shareHeld(cache, 'a', keys)).toBe(1);
    expect(cache.set('a', 'large', Buffer.alloc(500 * KiB))).toBe(true);
  });

  test('growing calls off a pass that is under way', async () => {
    const cache = open({ capacity: '4MiB' });
    flood(cache, 'a');
    for (let round = 1; round <= 20; round++) {
      fill(cache, 'a', 500, { prefix: `${round}:` });
      await (round % 2 ? nextTurn() : new Promise(setImmediate));
      const { entries } = cache.stats();
      cache.resize(4 * MiB + round);
      expect(cache.stats().entries).toBe(entries);
    }
  });

  test.each([
    ['16MiB', '64KiB', {}],
    ['2MiB', '1MiB', { reserved: '900KiB' }],
    ['2MiB', '256KiB', { reserved: '200KiB', limit: '2MiB' }],
  ])('the index of tiny entries shrinks too, from %s to %s', async (from, to, a) => {
    const cache = open({ capacity: from, tenants: { a } });
    fill(cache, 'a', 45_000, { value: 'x'.repeat(10) });
    cache.resize(to);
    await shrunk(cache);
    expect(cache.set('b', 'k', 'v')).toBe(true);
  });

  test('a shrink goes on while the process is idle', async () => {
    const cache = open({ capacity: '256KiB' });
    flood(cache, 'a');
    cache.resize('128KiB');
    await eventually(() => expect(cache.stats().allocatedBytes).toBeLessThanOrEqual(128 * KiB));
  });

  test('shrinking evicts by the policy and the ranking', async () => {
    const cache = open({
      capacity: '2MiB',
      sharing: partitioned(),
      tenants: { safe: { reserved: '128KiB' } },
    });
    const safe = fill(cache, 'safe', 500);
    const keys = fill(cache, 'a', 6000);
    cache.resize('512KiB');
    await shrunk(cache);
    expect(cache.stats().bytes).toBeGreaterThan(0.7 * 512 * KiB);
    expect(safe.every((key) => cache.get('safe', key) === VALUE)).toBe(true);
    expect(shareHeld(cache, 'a', keys.slice(-500))).toBeGreaterThan(0.9);
    expect(shareHeld(cache, 'a', keys.slice(0, 3000))).toBeLessThan(0.05);
  });

  test('shrinking a nearly empty cache a thousandfold evicts nothing', async () => {
    const cache = open({ capacity: '64MiB' });
    const keys = fill(cache, 'a', 100, { ttl: 50, tags: ['t'] });
    cache.set('a', 'large', 'x'.repeat(6000));
    cache.resize('64KiB');
    await shrunk(cache);
    expect(shareHeld(cache, 'a', keys)).toBe(1);
    expect([cache.get('a', 'large'), cache.remainingTtl('a', 'k0')]).toEqual([
      'x'.repeat(6000),
      50,
    ]);
  });

  test('shrinking evicts an entry that is larger than the new capacity', async () => {
    const cache = open({ capacity: '8MiB', tenants: { a: { reserved: '32KiB' } } });
    cache.set('a', 'large', Buffer.alloc(512 * KiB));
    cache.resize('64KiB');
    await shrunk(cache);
    expect(cache.has('a', 'large')).toBe(false);
  });

  test('writes succeed during a shrink, and a second resize overrides it', async () => {
    const cache = open({ capacity: '2MiB' });
    flood(cache, 'a', 1);
    for (const capacity of ['128KiB', '1MiB', '256KiB']) {
      cache.resize(capacity);
      expect(shareHeld(cache, 'b', fill(cache, 'b', 20, { prefix: capacity }))).toBe(1);
    }
    await shrunk(cache);
    expect(cache.stats().capacity).toBe(256 * KiB);
  });

  test('shrinking gives the memory back to the process', async () => {
    const cache = open({ capacity: '32MiB' });
    fill(cache, 'a', 400, { value: Buffer.alloc(64 * KiB) });
    const fullBytes = process.memoryUsage().arrayBuffers;
    cache.resize('1MiB');
    const isDone = cache.stats().allocatedBytes <= MiB;
    expect(isDone).toBe(cleaner === 'inline');
    await shrunk(cache);
    await eventually(() => {
      gc();
      expect(process.memoryUsage().arrayBuffers).toBeLessThan(fullBytes - 22 * MiB);
    });
  });
});
