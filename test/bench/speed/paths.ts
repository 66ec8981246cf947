/** The size of text, and the calls other than a plain `get` and `set`. */
import assert from 'node:assert/strict';
import { Memshare } from 'memshare';
import { keyOf } from './contenders.js';

const VALUE = 'v'.repeat(100);
const ENGLISH = 'The quick brown fox jumps over the dog. '.repeat(120);
const TEXTS = {
  ASCII: ENGLISH,
  'ASCII with one curly quote': `’${ENGLISH}`,
  Russian: 'Съешь же ещё этих мягких булок. '.repeat(150),
  Chinese: '敏捷的棕色狐狸跳过了懒狗。'.repeat(370),
};

export function sizeText() {
  const sizes = Object.entries(TEXTS).map(([label, text]) => {
    const ratios = [text, { text }].map((value) => {
      const cache = new Memshare({ capacity: '64MiB' });
      cache.set('acme', 'page', value);
      return cache.stats().bytes / Buffer.byteLength(text);
    });
    return [label, ratios];
  });
  return Object.fromEntries(sizes);
}

export function evictingSet({ isLimited }) {
  const limited = { capacity: '64MiB', tenants: { acme: { limit: '4MiB' } } };
  const cache = new Memshare(isLimited ? limited : { capacity: '4MiB' });
  const write = (i) => cache.set('acme', keyOf(i), VALUE);
  for (let i = -100_000; i < 0; i++) write(i);
  return { call: { run: write } };
}

export function keys({ tenant, count }) {
  const cache = new Memshare({ capacity: '128MiB' });
  for (let i = 0; i < 300_100; i++) cache.set(i % 3001 === 0 ? 'few' : 'many', keyOf(i), VALUE);
  return { call: { batch: 1, run: () => assert.equal([...cache.keys(tenant)].length, count) } };
}
