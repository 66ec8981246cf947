import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Budget } from '../../../src/engine/log/budget.js';
import { Random } from '../../../src/support/random.js';
import { HashIndex, POSITION_COUNT } from '../../../src/engine/index/hash-index.js';
import { hashBytes } from '../../../src/engine/index/hash.js';
import { NO_CURSOR } from '../../../src/engine/index/page.js';

const holds = (index, hash, address) => index.pageOf(hash).locate(hash, address) !== NO_CURSOR;

function insert(index, hash, address) {
  while (index.isFull(hash)) index.grow(hash);
  index.insert(hash, address);
}

test('the index holds exactly what was put in and not taken out', () => {
  const phases = fc.array(fc.integer({ min: -1500, max: 2000 }), { maxLength: 8 });
  const property = fc.property(
    fc.nat(),
    fc.constantFrom(-1, 0xff0000ff),
    phases,
    (seed, mask, changes) => {
      const random = new Random(seed);
      const index = new HashIndex(new Budget(2 ** 16));
      const [present, absent] = [[], []];
      for (const change of changes) {
        for (let i = 0; i < change; i++) {
          present.push([random.int32() & mask || 1, present.length + absent.length]);
          insert(index, ...present.at(-1));
        }
        for (let i = 0; i > change && present.length > 0; i--) {
          absent.push(...present.splice(random.below(present.length), 1));
          index.remove(...absent.at(-1));
        }
      }
      expect(index.count).toBe(present.length);
      expect(present.every((pair) => holds(index, ...pair))).toBe(true);
      expect(absent.some((pair) => holds(index, ...pair))).toBe(false);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test('the index grows a page at a time, at a steady cost for each entry, and gives memory back', () => {
  const budget = new Budget(2 ** 22);
  const index = new HashIndex(budget);
  const random = new Random(1);
  const hashes = Array.from({ length: 200_000 }, () => random.int32() || 1);
  let [largestStep, mostBytesPerEntry] = [0, 0];
  for (const hash of hashes) {
    const before = budget.usedBytes;
    insert(index, hash, 0);
    largestStep = Math.max(largestStep, budget.usedBytes - before);
    if (index.count > 20_000)
      mostBytesPerEntry = Math.max(mostBytesPerEntry, index.sizeBytes / index.count);
  }
  expect(largestStep).toBe(budget.maxPageBytes);
  expect(mostBytesPerEntry).toBeLessThan(17);
  for (const hash of hashes.slice(1000)) index.remove(hash, 0);
  expect(budget.usedBytes).toBeLessThanOrEqual(4 * budget.maxPageBytes);
});

test.each([-1, 0xff0000ff])('tightening fits the index to a smaller budget, mask %d', (mask) => {
  const budget = new Budget(2 ** 24);
  const index = new HashIndex(budget);
  const random = new Random(1);
  const pairs = Array.from({ length: 30_000 }, (_, i) => [random.int32() & mask || 1, i]);
  for (const pair of pairs) insert(index, ...pair);
  budget.resize(2 ** 16);
  for (const pair of pairs.splice(1000)) index.remove(...pair);
  expect(index.sizeBytes).toBeGreaterThan(30 * pairs.length);
  for (let position = 0; position < POSITION_COUNT;) position = index.tightenAt(position);
  expect(index.sizeBytes).toBeLessThan(18 * pairs.length);
  expect(budget.usedBytes).toBe(index.sizeBytes);
  expect(pairs.every((pair) => holds(index, ...pair))).toBe(true);
});

test('each bit of the key, the secret and the domain flips about half the bits of the hash', () => {
  const random = new Random(1);
  const view = new DataView(new ArrayBuffer(24));
  const hash = () => {
    const [low, high, domain] = [0, 4, 8].map((at) => view.getInt32(at, true));
    return hashBytes({ low, high }, domain, view, 12, 11);
  };
  for (let bit = 0; bit < 23 * 8; bit++) {
    let flips = 0;
    for (let trial = 0; trial < 100; trial++) {
      for (let at = 0; at < 24; at += 4) view.setInt32(at, random.int32());
      const before = hash();
      view.setUint8(bit >> 3, view.getUint8(bit >> 3) ^ (1 << (bit & 7)));
      flips += ((before ^ hash()) >>> 0).toString(2).replaceAll('0', '').length;
    }
    expect(Math.abs(flips / 100 - 16)).toBeLessThan(1.5);
  }
});
