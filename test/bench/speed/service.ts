/** The calls that services make: with a lifetime, a loader, tags, a stale window and a timeout. */
import { LRUCache } from 'lru-cache';
import { adaptive, Memshare } from 'memshare';
import { keyOf } from './contenders.js';

const ENTRIES = 10_000;
const HOUR_MS = 3_600_000;
const TEXT = Buffer.alloc(200, 'a short string ');
const valueOf = (i) => TEXT.toString('latin1', i % 64, (i % 64) + 100);

function memshare() {
  const cache = new Memshare({ capacity: '4MiB', sharing: adaptive() }).tenant('acme');
  const fetch = (i, options) => cache.fetch(keyOf(i), async () => valueOf(i), options);
  return {
    get: (i) => cache.get(keyOf(i)),
    set: (i) => cache.set(keyOf(i), valueOf(i), { ttl: HOUR_MS }),
    fetch: (i) => fetch(i, { ttl: HOUR_MS }),
    fetchWithOptions: (i) =>
      fetch(i, {
        ttl: HOUR_MS,
        staleWhileRevalidate: HOUR_MS,
        timeout: 5000,
        tags: ['users', `team:${i % 256}`],
      }),
  };
}

/** It has no tags or timeout, so its nearest call only allows a stale value. */
function lruCache() {
  const fetchMethod = async (_key, _stale, { context }) => valueOf(context);
  const cache = new LRUCache<string, string, number>({
    max: 2 * ENTRIES,
    ttl: HOUR_MS,
    fetchMethod,
  });
  return {
    get: (i) => cache.get(keyOf(i)),
    set: (i) => cache.set(keyOf(i), valueOf(i)),
    fetch: (i) => cache.fetch(keyOf(i), { context: i }),
    fetchWithOptions: (i) => cache.fetch(keyOf(i), { context: i, allowStale: true }),
  };
}

export function calls({ isPeer }) {
  const { get, set, fetch, fetchWithOptions } = isPeer ? lruCache() : memshare();
  const held = (i) => (i * 7919) % ENTRIES;
  let newKeys = 2 * ENTRIES;
  const fill = (store) => async () => {
    for (let i = 0; i < ENTRIES; i++) await store(i);
  };
  const tagged = (i) => ENTRIES + (i >> 1);
  return {
    '`get` hit, with a lifetime': { prepare: fill(set), run: (i) => get(held(i)) },
    '`fetch` hit': { isAsync: true, run: (i) => fetch(held(i)) },
    '`fetch` hit, with all the options': {
      isAsync: true,
      prepare: fill((i) => fetchWithOptions(tagged(i))),
      run: (i) => fetchWithOptions(tagged(held(i))),
    },
    '`set` with a lifetime, evicting': { run: () => set(newKeys++) },
    '`fetch` miss': { isAsync: true, run: () => fetch(newKeys++) },
    '`fetch` miss, with all the options': { isAsync: true, run: () => fetchWithOptions(newKeys++) },
  };
}
