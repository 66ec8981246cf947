/** The size of text, and the calls other than a plain `get` and `set`. */
import assert from 'node:assert/strict';
import { LRUCache } from 'lru-cache';
import { Memshare } from 'memshare';
import { keyOf } from './contenders.js';
import { race } from './timing.js';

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

function timeEvictingSets() {
  let next = 0;
  const setIn = (cache) => () => cache.set('acme', keyOf(next++), VALUE);
  return race(100_000, {
    fullSet: setIn(new Memshare({ capacity: '4MiB' })),
    limitedSet: setIn(new Memshare({ capacity: '64MiB', tenants: { acme: { limit: '4MiB' } } })),
  });
}

function timeKeys() {
  const cache = new Memshare({ capacity: '128MiB' });
  for (let i = 0; i < 300_100; i++) cache.set(i % 3001 === 0 ? 'few' : 'many', keyOf(i), VALUE);
  return race(1, {
    fewKeys: () => assert.equal([...cache.keys('few')].length, 100),
    manyKeys: () => assert.equal([...cache.keys('many')].length, 300_000),
  });
}

async function timeFetchHits(entries = 10_000, calls = 200_000) {
  const cache = new Memshare({ capacity: '64MiB' });
  const peer = new LRUCache({ max: entries, fetchMethod: assert.fail });
  for (let i = 0; i < entries; i++) {
    cache.set('acme', keyOf(i), VALUE);
    peer.set(keyOf(i), VALUE);
  }
  const operations = {
    fetch: (key) => cache.fetch('acme', key, assert.fail),
    peerFetch: (key) => peer.fetch(key),
  };
  const best = { fetch: Infinity, peerFetch: Infinity };
  for (let round = 0; round < 5; round++) {
    for (const [name, fetch] of Object.entries(operations)) {
      const startMs = performance.now();
      for (let i = 0; i < calls; i++) await fetch(keyOf((i * 7919) % entries));
      best[name] = Math.min(best[name], ((performance.now() - startMs) * 1e6) / calls);
    }
  }
  return best;
}

export async function timePaths() {
  return { ...timeEvictingSets(), ...timeKeys(), ...(await timeFetchHits()) };
}
