import fc from 'fast-check';
import { expect, test } from 'vitest';
import { KiB, MiB, setUp } from './helpers.js';

// prettier-ignore
const AWKWARD = [
  '', ' ', '__proto__', 'constructor', 'toString', '\0', '\0\0', 'a', 'a\0', 'A', '\uD800', '\uDFFF',
  '\uFFFD', '\u00E9', 'e\u0301', '\u0100', '\0\x01', '\u6162', 'ba', '😀',
];

test('awkward strings stay apart, as tenants and as keys', () => {
  const { cache } = setUp();
  const pairs = AWKWARD.flatMap((tenant) => AWKWARD.map((key) => [tenant, key]));
  pairs.forEach(([tenant, key], i) => cache.set(tenant, key, i));
  expect(pairs.map(([tenant, key]) => cache.get(tenant, key))).toEqual([...pairs.keys()]);
  expect(cache.tenants().sort()).toEqual(AWKWARD.toSorted());
  expect([...cache.keys('')].sort()).toEqual(AWKWARD.toSorted());
});

test('the border between tenant and key counts', () => {
  const { cache } = setUp();
  cache.set('a', 'bc', 1);
  cache.set('ab', 'c', 2);
  expect([cache.get('a', 'bc'), cache.get('ab', 'c'), cache.get('abc', '')]).toEqual([
    1,
    2,
    undefined,
  ]);
});

test('a tenant named __proto__ can be configured', () => {
  const { cache } = setUp({ tenants: JSON.parse('{ "__proto__": { "reserved": 1024 } }') });
  expect(cache.stats('__proto__').reserved).toBe(1024);
  expect(cache.stats('constructor').reserved).toBe(0);
});

test('any string comes back exactly, as a key and as a value', () => {
  const { cache } = setUp({ onRemove: undefined });
  const unit = fc.oneof(fc.nat(0xff), fc.nat(0xffff), fc.integer({ min: 0xd800, max: 0xdfff }));
  const text = fc.array(unit, { size: 'medium' }).map((units) => String.fromCharCode(...units));
  const roundTrip = fc.property(text, fc.nat(20), (piece, repeats) => {
    const string = piece.repeat(repeats);
    cache.set('a', string, string);
    expect([...cache.entries('a')]).toEqual([[string, string]]);
    expect(cache.delete('a', string)).toBe(true);
  });
  fc.assert(roundTrip, { seed: 1, numRuns: 200 });
});

test.each([
  ['Latin-1', 'k', 64 * KiB],
  ['wider', '\u4E2D', 32 * KiB],
])('a key of %s characters may take 64 KiB and no more', (_, character, length) => {
  const { cache, rejected } = setUp();
  const key = character.repeat(length);
  expect(cache.set('a', key, 'v')).toBe(true);
  expect(cache.get('a', key)).toBe('v');
  expect(cache.get('a', `${key.slice(1)}x`)).toBeUndefined();
  expect(cache.set('a', key + character, 'v')).toBe(false);
  expect(cache.get('a', key + character)).toBeUndefined();
  expect(rejected.map(([, , reason]) => reason)).toEqual(['key-too-large']);
});

test('a key of 64 MiB is refused, and misses everywhere', async () => {
  const { cache, rejected } = setUp();
  const key = 'k'.repeat(64 * MiB);
  cache.set('a', 'k', 1);
  expect(cache.set('a', key, 1)).toBe(false);
  expect(rejected[0][2]).toBe('key-too-large');
  expect(cache.get('a', key)).toBeUndefined();
  expect(cache.has('a', key) || cache.touch('a', key, 1) || cache.delete('a', key)).toBe(false);
  expect(await cache.fetch('a', key, () => 2)).toBe(2);
  expect(cache.get('a', 'k')).toBe(1);
});
