/** Each cache behind the same two calls, with room for a little more than `entries` entries. */
import { LRUCache } from 'lru-cache';
import { Memshare } from 'memshare';
import { LRUMap } from 'mnemonist';
import { Packr } from 'msgpackr';
import NodeCache from 'node-cache';
import QuickLRU from 'quick-lru';

export const KEY_BYTES = 23;
const HEADROOM = 1.25;
const OVERHEAD_BYTES = 48;

export const keyOf = (i: number) => `user:profile:${1_000_000_000 + i}`;

export function capacityFor(entries: number, valueBytes: number) {
  return Math.ceil(entries * HEADROOM) * (KEY_BYTES + valueBytes + OVERHEAD_BYTES);
}

function memshare({ entries, valueBytes, ttl, tags, limited }, options = {}) {
  const capacity = capacityFor(entries, valueBytes);
  const tenants = limited ? { acme: { limit: 0.85 * capacity } } : {};
  const cache = new Memshare({ capacity, ttl, tenants, ...options });
  const setOptions = tags && { tags };
  return {
    get: (key) => cache.get('acme', key),
    set: (key, value) => cache.set('acme', key, value, setOptions),
  };
}

function direct(cache) {
  return { get: (key) => cache.get(key), set: (key, value) => cache.set(key, value) };
}

const maxOf = ({ entries }) => Math.ceil(entries * HEADROOM);

export const CONTENDERS = {
  Memshare: memshare,
  'Memshare, msgpackr': (shape) => {
    const packr = new Packr({ structures: [] });
    const codec = { encode: (value) => packr.pack(value), decode: (bytes) => packr.unpack(bytes) };
    return memshare(shape, { codec });
  },
  'lru-cache': (shape) => direct(new LRUCache({ max: maxOf(shape), ttl: shape.ttl })),
  'lru-cache, JSON': (shape) => {
    const cache = new LRUCache<string, string>({ max: maxOf(shape) });
    return {
      get(key) {
        const text = cache.get(key);
        return text === undefined ? undefined : JSON.parse(text);
      },
      set: (key, value) => cache.set(key, JSON.stringify(value)),
    };
  },
  mnemonist: (shape) => direct(new LRUMap(maxOf(shape))),
  'quick-lru': (shape) => direct(new QuickLRU({ maxSize: maxOf(shape) })),
  // It never evicts, so it has no figures for a full cache.
  'node-cache': () => ({ ...direct(new NodeCache()), isUnbounded: true }),
};
