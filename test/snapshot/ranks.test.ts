import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  adaptive,
  hitDensity,
  idleTax,
  lfu,
  lru,
  partitioned,
  segmentedLru,
} from '../../src/index.js';
import {
  fill,
  KiB,
  MiB,
  MODES,
  readThrough,
  seededPicker,
  setUp,
  shareHeld,
} from '../api/helpers.js';
import { engineOf } from '../support/structure.js';
import { copy } from './helpers.js';

describe('the hit rate right after a restore is within a point', () => {
  /** One tenant has keys of skewed popularity, and the other never asks for a key twice. */
  function hitRateOf(cache, seed, requests) {
    const pick = seededPicker(seed);
    let hits = 0;
    for (let i = 0; i < requests; i++) {
      if (i % 3 === 0) readThrough(cache, 'scan', `${seed}:${i}`);
      else if (readThrough(cache, 'skewed', `k${pick(1 + pick(3000))}`)) hits++;
    }
    return hits / requests;
  }

  test.each([
    ['lru', { ranking: lru() }],
    ['lfu', { ranking: lfu() }],
    ['segmentedLru', { ranking: segmentedLru(), sharing: partitioned() }],
    ['hitDensity', { ranking: hitDensity() }],
    ['adaptive', { sharing: adaptive() }],
  ])('under %s', async (_, options) => {
    const [steady, restarted] = [1, 2].map(
      (seed) => setUp({ capacity: 512 * KiB, seed, ...options }).cache,
    );
    hitRateOf(steady, 1, 40_000);
    await copy(steady, restarted);
    expect(hitRateOf(restarted, 2, 10_000)).toBeGreaterThan(hitRateOf(steady, 2, 10_000) - 0.01);
  });
});

describe('adaptive() remembers what it learned', () => {
  const open = (seed) => setUp({ capacity: 512 * KiB, seed, sharing: adaptive() }).cache;
  // A loop that fits only if the scan is kept out, and that LRU would never hit.
  const request = (cache, i) =>
    i % 2 ? readThrough(cache, 'loop', `k${(i >> 1) % 1500}`) : readThrough(cache, 'scan', `k${i}`);

  function trained(seed) {
    const cache = open(seed);
    for (let i = 0; i < 45_000; i++) request(cache, i);
    return cache;
  }

  function hitRateOf(cache) {
    let hits = 0;
    for (let i = 45_000; i < 54_000; i++) hits += request(cache, i);
    return hits / 9000;
  }

  // So small a cache learns from a few hundred keys, and two seeds differ by a point with no restart.
  test('so that the mean hit rate is within a point', async () => {
    const seeds = [1, 2, 3, 4];
    let [steadyRate, restartedRate] = [0, 0];
    for (const seed of seeds) {
      const [steady, restarted] = [trained(seed), open(seed + 1)];
      await copy(steady, restarted);
      steadyRate += hitRateOf(steady) / seeds.length;
      restartedRate += hitRateOf(restarted) / seeds.length;
    }
    expect(restartedRate).toBeGreaterThan(Math.max(0.3, steadyRate - 0.01));
  });

  test("of the one tenant that a view restores, and nothing of others'", async () => {
    const ofOneTenant = open(3);
    await copy(trained(1), ofOneTenant.tenant('loop'));
    const { store, arbiter } = engineOf(ofOneTenant);
    expect(arbiter.ranker.learner.evidenceOf(store.tenants.find('loop'))).not.toEqual([]);
    expect(arbiter.ranker.learner.evidenceOf(undefined)).toEqual([]);
  });
});

test('a ranking sees the ages and counts that it saw before', async () => {
  const ranking = { rank: (lastAccess, accesses, _, now) => 1000 * (now - lastAccess) + accesses };
  const [from, to] = [1, 2].map((seed) => setUp({ ranking, seed }).cache);
  const keys = fill(from, 'a', 50);
  const pick = seededPicker();
  for (let i = 0; i < 500; i++) from.get('a', keys[pick(1 + pick(40))]);
  await copy(from, to);
  const [before, after] = [from, to].map(engineOf).map(({ store, arbiter }) => {
    const tenant = store.tenants.find('a');
    return keys.map((key) => arbiter.ranker.rankEntry(tenant, store.find(tenant, key)));
  });
  expect(after).toEqual(before);
});

test('tenants divide their credits as before, and no other tenant pays', async () => {
  const [from, to] = [1, 2].map(() => setUp({ capacity: 512 * KiB }).cache);
  const pick = seededPicker();
  for (let i = 0; i < 20_000; i++) {
    readThrough(from, 'earner', `k${pick(2000)}`);
    if (i % 4 === 0) readThrough(from, 'scan', `k${i}`);
  }
  const { target } = from.stats('earner');
  expect(target).toBeGreaterThan(0.55 * 512 * KiB);
  to.configureTenant('other', {});
  await copy(from, to);
  expect(to.stats('other').target).toBeCloseTo((512 * KiB) / 3, -1);
  expect(to.stats('earner').target).toBeCloseTo((target * 2) / 3, -1);
});

describe('into a smaller cache', () => {
  const larger = () => setUp({ capacity: 4 * MiB }).cache;

  test.each(MODES)('the %s cleaner keeps the most recently used', async (cleaner) => {
    // Slices then end by the work done, so the machine's speed does not decide how the two interleave.
    vi.useFakeTimers({ toFake: ['performance'] });
    onTestFinished(() => void vi.useRealTimers());
    const from = larger();
    const keys = fill(from, 'a', 12_000);
    const read = keys.filter((key, i) => i % 20 === 0 && from.get('a', key));
    const { cache: to } = setUp({ cleaner, capacity: 512 * KiB });
    await copy(from, to);
    expect(shareHeld(to, 'a', read)).toBe(1);
    expect(shareHeld(to, 'a', keys.slice(-400))).toBeGreaterThan(0.98);
  });

  test('few places go to entries that are not among the best', async () => {
    const from = larger();
    const keys = fill(from, 'a', 12_000);
    const { cache: to } = setUp({ tenants: { a: { limit: 128 * KiB } } });
    await copy(from, to);
    expect(shareHeld(to, 'a', keys.slice(-to.stats().entries))).toBeGreaterThan(0.9);
  });

  test("it is the new cache's ranking that decides", async () => {
    const from = larger();
    const popular = fill(from, 'a', 500, { prefix: 'popular' });
    for (let i = 0; i < 20; i++) for (const key of popular) from.get('a', key);
    fill(from, 'a', 10_000);
    const { cache: to } = setUp({ capacity: 512 * KiB, ranking: segmentedLru() });
    await copy(from, to);
    expect(shareHeld(to, 'a', popular)).toBe(1);
  });

  test.each([
    ['credits', undefined],
    ['the idle tax', idleTax({ rate: 1 })],
    ['adaptive()', adaptive()],
  ])('reservations and limits hold under %s', async (_, sharing) => {
    const from = larger();
    const reserved = fill(from, 'reserved', 1000);
    const limited = fill(from, 'limited', 1000);
    fill(from, 'other', 10_000);
    const tenants = {
      reserved: { reserved: 256 * KiB },
      limited: { reserved: 64 * KiB, limit: 64 * KiB },
    };
    const { cache: to } = setUp({ capacity: 512 * KiB, sharing, tenants });
    await copy(from, to);
    expect(shareHeld(to, 'reserved', reserved)).toBe(1);
    expect(shareHeld(to, 'limited', limited.slice(-100))).toBeGreaterThan(0.95);
  });

  test('what a tenant already holds outranks the snapshot', async () => {
    const from = larger();
    fill(from, 'a', 12_000);
    const { cache: to } = setUp({ capacity: 512 * KiB });
    const live = fill(to, 'a', 500, { prefix: 'live' });
    await copy(from, to);
    expect(shareHeld(to, 'a', live)).toBe(1);
  });
});

test('a cache with the same seed gets an index of the usual size', async () => {
  const [from, to] = [1, 2].map(() => setUp({ capacity: 2 * MiB }).cache);
  fill(from, 'a', 40_000, { value: '' });
  await copy(from, to);
  const [before, after] = [from, to].map((cache) => engineOf(cache).store.index);
  const largestPage = (index) => Math.max(...index['directory'].map(({ sizeBytes }) => sizeBytes));
  expect(after.sizeBytes).toBeLessThanOrEqual(1.05 * before.sizeBytes);
  expect(largestPage(after)).toBeLessThanOrEqual(2 * largestPage(before));
});
