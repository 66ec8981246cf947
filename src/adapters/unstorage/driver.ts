/**
 * unstorage normalises keys, turns values into text, splits batches and filters keys by depth. What is
 * left to a driver is to keep items, and to follow the conventions of the others: lifetimes are in
 * seconds, 0 is no lifetime, and a miss is `null`.
 *
 * Clearing a base must reach keys that only other processes hold, and a bus carries no prefixes. So on
 * a cache with a bus, each item has a tag for each base that it is under.
 */
import { Memshare, type MemshareOptions, type SetOptions } from '../../index.js';
import { checkMethods, checkObject, checkOptions, checkString } from '../../support/checks.js';
import { outOfRange, wrongType } from '../../support/errors.js';
import type { MemshareDriver, MemshareDriverOptions } from './types.js';

const DRIVER_OPTIONS = ['cache', 'tenant', 'base', 'ttl', 'driver'];
const MS_PER_SECOND = 1000;
/** Clearing a base of more segments than this clears its ancestor of this many, on a cache with a bus. */
const MAX_TAGGED_DEPTH = 32;
const SEPARATOR = /[:/\\]/;
const IRREGULAR = /[/\\]|::|^:|:$/;

/** Makes a driver that keeps its items in one tenant, of your `cache` or of one that it opens. */
export function memshareDriver(options: MemshareDriverOptions): MemshareDriver {
  checkObject('options', options);
  const { tenant = 'unstorage', base, ttl } = options;
  checkString('tenant', tenant);
  const root = rootOf(base);
  const defaultLifetime = lifetimeOf(ttl);
  if (ttl !== undefined && ttl < 0) throw outOfRange('ttl', '0 or more seconds', ttl);

  const { cache, dispose } = cacheFor(options);
  const view = cache.tenant(tenant);
  const hasBus = 'bus' in cache.stats();
  const locate = (key: string): string => root + normalise(checkString('key', key));
  const storedUnder = (prefix: string): string[] => [...view.keys({ prefix })];
  const get = (key: string): NonNullable<unknown> | null => view.get(locate(key)) ?? null;
  const set: MemshareDriver['setItemRaw'] = (key, value, itemOptions) => {
    const located = locate(key);
    const lifetime = lifetimeOf(itemOptions?.ttl) ?? defaultLifetime;
    view.set(located, value, hasBus ? { ...lifetime, tags: tagsOfBases(located) } : lifetime);
  };

  return {
    name: 'memshare',
    flags: { ttl: true },
    options,
    getInstance: () => cache,
    hasItem: (key) => view.has(locate(key)),
    getItem: get,
    getItemRaw: get,
    setItem: set,
    setItemRaw: set,
    removeItem: (key) => void view.delete(locate(key)),
    getMeta(key) {
      const remainingMs = view.remainingTtl(locate(key)) ?? Infinity;
      return remainingMs === Infinity ? null : { ttl: Math.ceil(remainingMs / MS_PER_SECOND) };
    },
    getKeys: (base) => storedUnder(root + prefixOf(base)).map((key) => key.slice(root.length)),
    clear(base) {
      const prefix = root + prefixOf(base);
      if (prefix === '') return view.clear();
      if (hasBus) view.invalidateTag(tagsOfBases(prefix).at(-1)!);
      // Even with a bus, items may have no tags, such as those of a snapshot.
      for (const key of storedUnder(prefix)) view.delete(key);
    },
    dispose,
  };
}

/** The caller's cache, or a new one with every option that is not the driver's own. */
function cacheFor(options: MemshareDriverOptions): { cache: Memshare; dispose: () => void } {
  if ('cache' in options && options.cache !== undefined) {
    checkOptions('a driver with a cache', options, DRIVER_OPTIONS);
    const cache = checkMethods('cache', options.cache, ['tenant'], 'a Memshare');
    return { cache, dispose() {} };
  }
  const others = Object.entries(options).filter(([name]) => !DRIVER_OPTIONS.includes(name));
  const cache = new Memshare(Object.fromEntries(others) as unknown as MemshareOptions);
  return { cache, dispose: () => cache.close() };
}

/** The start of every stored key. It is kept as written, since snapshots hold keys that start with it. */
function rootOf(base: string | undefined): string {
  const root = checkString('base', base ?? '');
  return root === '' || root.endsWith(':') ? root : `${root}:`;
}

/** The start of the keys under a base: `a` covers `a:b`, and not `ab`. unstorage ignores a query. */
function prefixOf(base: string | undefined): string {
  return rootOf(normalise(checkString('base', base ?? '').split('?', 1)[0]));
}

/** Spells a key as unstorage does, for those who call the driver themselves: `/a/b/` is `a:b`. */
function normalise(key: string): string {
  return IRREGULAR.test(key) ? key.split(SEPARATOR).filter(Boolean).join(':') : key;
}

/** A tag for each base that `key` is under, shortest first: `a:` and `a:b:` for `a:b:c`. */
function tagsOfBases(key: string): string[] {
  const tags: string[] = [];
  for (
    let end = key.indexOf(':');
    end >= 0 && tags.length < MAX_TAGGED_DEPTH;
    end = key.indexOf(':', end + 1)
  ) {
    tags.push(`unstorage:${key.slice(0, end + 1)}`);
  }
  return tags;
}

function lifetimeOf(seconds: unknown): SetOptions | undefined {
  if (seconds === undefined || seconds === null) return undefined;
  if (typeof seconds !== 'number') throw wrongType('ttl', 'a number of seconds', seconds);
  if (Number.isNaN(seconds)) throw outOfRange('ttl', 'a number of seconds', seconds);
  return { ttl: seconds === 0 ? Infinity : seconds * MS_PER_SECOND };
}
