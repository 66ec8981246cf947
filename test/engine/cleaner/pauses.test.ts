/** A call's cost follows its own work, and long work goes in slices. These count work, and never time it. */
import { afterEach, describe, expect, test, vi } from 'vitest';
import { SWEEP_STEP_RECORDS } from '../../../src/engine/cleaner/sweeper.js';
import { idleTax } from '../../../src/index.js';
import { fill, KiB, MiB, setUp } from '../../api/helpers.js';
import { openCache } from '../../support/caches.js';
import { textsOfKind } from '../../support/sample-values.js';
import { checkStructure, engineOf } from '../../support/structure.js';
import { useSteppedTimers } from '../../support/turns.js';
import { setUpPair } from '../../threads/helpers.js';

const TENANTS = 3000;
const ids = Array.from({ length: TENANTS }, (_, i) => `t${i}`);
const sweptWork = (cache) => engineOf(cache).cleaner.sweeper.work;

function fillTenants(cache, keys = 3, options = undefined) {
  for (let key = 0; key < keys; key++) for (const id of ids) cache.set(id, `k${key}`, id, options);
}

afterEach(() => void vi.useRealTimers());

test.each(['removeTenant', 'clear'])("%s of a small tenant sweeps no other's entries", (method) => {
  const turn = useSteppedTimers();
  const { cache, removed } = setUp({ capacity: 16 * MiB, cleaner: 'event-loop' });
  fillTenants(cache);
  for (const id of ids.slice(0, 100)) cache[method](id);
  expect([sweptWork(cache), cache.stats().entries]).toEqual([0, 3 * (TENANTS - 100)]);
  for (let i = 0; i < 50; i++) turn();
  expect(removed).toHaveLength(300);
});

test('a loop of clears that never yields frees slots as it goes', () => {
  const cache = openCache({ capacity: 256 * MiB, cleaner: 'event-loop' });
  fill(cache, 'other', 20_000, { value: '' });
  let mostWork = 0;
  for (let i = 0; i < 140_000; i++) {
    const work = sweptWork(cache);
    cache.set('a', 'k', i);
    cache.clear('a');
    mostWork = Math.max(mostWork, sweptWork(cache) - work);
  }
  expect(mostWork).toBeGreaterThan(0);
  expect(mostWork).toBeLessThan(SWEEP_STEP_RECORDS / 8);
  expect(engineOf(cache).store.tenants.bySlot.length).toBeLessThan(80_000);
});

describe('a clear of very many tenants', () => {
  test('leaves the work for each to the sweeper, in slices', () => {
    const turn = useSteppedTimers();
    const leave = vi.fn();
    const sharing = { start: () => ({ target: () => 0, leave }) };
    const { cache, removed } = setUp({ capacity: 512 * MiB, cleaner: 'event-loop', sharing });
    fillTenants(cache);
    cache.clear();
    expect(leave).not.toHaveBeenCalled();
    expect(cache.stats()).toMatchObject({ entries: 0, bytes: 0 });
    expect(cache.tenants()).toEqual([]);
    checkStructure(cache);
    for (let i = 0; i < 50; i++) {
      const before = leave.mock.calls.length;
      turn();
      expect(leave.mock.calls.length - before).toBeLessThan(SWEEP_STEP_RECORDS / 8);
    }
    expect([leave.mock.calls.length, removed.length]).toEqual([TENANTS, 3 * TENANTS]);
  });

  test('keeps settings, and lets old and new tenants write at once', () => {
    const tenants = { t1: { limit: 64 * KiB }, t2: { reserved: MiB }, empty: { ttl: 5 } };
    const options = { compress: true, maxTenants: TENANTS + 2, sharing: idleTax({ idleTime: 9 }) };
    const { cache } = setUp({ capacity: 16 * MiB, tenants, ...options });
    const textOf = textsOfKind(1);
    for (let round = 0; round < 3; round++) {
      fillTenants(cache, 3, { tags: ['tag'] });
      for (let i = 0; i < 500; i++) cache.set('t1', `text${i}`, textOf(i));
      cache.invalidateTag('t2', 'tag');
      cache.clear();
      expect(cache.stats()).toMatchObject({ entries: 0, bytes: 0, savedBytes: 0 });
      expect(cache.tenants().sort()).toEqual(['empty', 't1', 't2']);
      expect(cache.stats('t2')).toMatchObject({ bytes: 0, reserved: MiB });
      expect([cache.get('t7', 'k0'), ...cache.keys('t8')]).toEqual([undefined]);
      checkStructure(cache);
    }
    for (const id of ids.slice(2)) expect(cache.set(`new ${id}`, 'k', 1)).toBe(true);
  });

  test('is seen by other threads at once', async () => {
    const { cache, reader } = await setUpPair({ capacity: 16 * MiB });
    fillTenants(cache);
    expect(reader.get('t5', 'k0')).toBe('t5');
    cache.clear();
    expect(ids.filter((id) => reader.has(id, 'k0'))).toEqual([]);
    cache.set('t5', 'k1', 'new');
    expect([reader.get('t5', 'k0'), reader.get('t5', 'k1')]).toEqual([undefined, 'new']);
  });
});

test.each([
  ['keys', (cache, id) => expect([...cache.keys(id)].sort()).toEqual(['k0', 'k1', 'k2'])],
  ['a new limit', (cache, id) => cache.configureTenant(id, { limit: MiB })],
])('%s for many small tenants reads the log only a few times', (_, call) => {
  const cache = openCache({ capacity: 16 * MiB });
  fillTenants(cache);
  const scans = vi.spyOn(engineOf(cache).store.log, 'segments');
  for (const id of ids.slice(0, 500)) call(cache, id);
  expect(scans.mock.calls.length).toBeLessThan(20);
  cache.delete('t999', 'k0');
  cache.set('t999', 'later', 1);
  expect([...cache.keys('t999')].sort()).toEqual(['k1', 'k2', 'later']);
});

test('a deep shrink of a compressed cache sweeps and decompresses a step at a time', () => {
  const turn = useSteppedTimers();
  const cache = openCache({ capacity: 32 * MiB, compress: true, seed: 1 });
  const templates = Array.from({ length: 50 }, (_, i) => textsOfKind(i, 6)(0));
  for (let i = 0; i < 120_000; i++) cache.set(`t${i % 400}`, `k${i}`, templates[i % 50] + i);
  const { cleaner, store } = engineOf(cache);
  const rewrites = vi.spyOn(store, 'rewrite');
  cache.resize(2 * MiB);
  // A write must not take on the repacking of all dictionaries, which is the shrink's last step.
  const compact = vi.spyOn(store.compression, 'compact');
  cache.set('t0', 'during', 'x'.repeat(5000));
  expect(new Set(compact.mock.calls.flat())).toEqual(new Set([false]));
  while (cleaner.isShrinking) {
    const [work, count] = [sweptWork(cache), rewrites.mock.calls.length];
    turn();
    expect(sweptWork(cache) - work).toBeLessThan(SWEEP_STEP_RECORDS + 64);
    expect(rewrites.mock.calls.length - count).toBeLessThan(SWEEP_STEP_RECORDS / 2);
  }
  expect(cache.stats().allocatedBytes).toBeLessThanOrEqual(2 * MiB);
  expect(cache.stats().bytes).toBeGreaterThan(MiB);
  expect(sweptWork(cache)).toBeGreaterThan(2 * SWEEP_STEP_RECORDS);
});
