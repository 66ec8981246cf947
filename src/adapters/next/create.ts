/** Checks the options, and gives every handler in a process the same cache. */
import { Memshare, type MemshareOptions } from '../../index.js';
import { withoutContext } from '../../support/async-context.js';
import { checkMethods, checkObject, checkOptions, checkString } from '../../support/checks.js';
import { outOfRange } from '../../support/errors.js';
import { emitWarning } from '../../support/warning.js';
import { cacheHandlerClass } from './cache-handler.js';
import { loadNextJs, type NextJs } from './next-js.js';
import { Revalidations } from './revalidations.js';
import { Store } from './store.js';
import type { CacheHandlerClass, CacheHandlerOptions, UseCacheHandler } from './types.js';
import { useCacheHandler } from './use-cache-handler.js';

/** The default of Next.js's `cacheMaxMemorySize`. */
const NEXT_DEFAULT_BYTES = 50 * 2 ** 20;

/** Next.js loads a module several times, so what a process has only one of is kept on `globalThis`. */
const SHARED = Symbol.for('memshare.next');

interface Shared {
  revalidations: Revalidations;
  /** By cache and tenant. */
  stores: WeakMap<Memshare, Map<string, Store>>;
  /** The cache that the handlers opened, and its options in brief. */
  own?: { cache: Memshare; summary: string };
}

/**
 * The default export for the module that Next.js's `cacheHandler` names. It holds pages, the answers of
 * route handlers, and the results of `fetch` and `unstable_cache`.
 */
export function createCacheHandler(options: CacheHandlerOptions): CacheHandlerClass {
  const { next, store, revalidations } = prepare(options);
  return store ? cacheHandlerClass(next, store, revalidations) : next.FileSystemCache;
}

/**
 * The default export for a module that Next.js's `cacheHandlers` names. It holds the results of
 * `'use cache'`.
 */
export function createUseCacheHandler(options: CacheHandlerOptions): UseCacheHandler {
  const { next, store, revalidations } = prepare(options);
  return store
    ? useCacheHandler(next, store, revalidations)
    : next.createDefaultCacheHandler(NEXT_DEFAULT_BYTES);
}

/** There is no store in `next build` and `next dev`, which keep Next.js's own handlers. */
function prepare(options: CacheHandlerOptions): {
  next: NextJs;
  revalidations: Revalidations;
  store?: Store;
} {
  const { tenant, source } = readOptions(options);
  const next = loadNextJs();
  const shared = ((globalThis as { [SHARED]?: Shared })[SHARED] ??= {
    revalidations: new Revalidations(next.tagsManifest),
    stores: new WeakMap(),
  });
  const { revalidations, stores } = shared;
  const { NEXT_PHASE, __NEXT_DEV_SERVER } = process.env;
  if (NEXT_PHASE === 'phase-production-build' || __NEXT_DEV_SERVER) return { next, revalidations };

  return withoutContext(() => {
    const cache = 'capacity' in source ? ownCache(shared, source) : source;
    const tenants = stores.get(cache) ?? new Map<string, Store>();
    const store = tenants.get(tenant) ?? new Store(cache, tenant, revalidations);
    stores.set(cache, tenants.set(tenant, store));
    return { next, revalidations, store };
  });
}

function readOptions(options: CacheHandlerOptions): {
  tenant: string;
  source: Memshare | MemshareOptions;
} {
  checkObject('options', options);
  const {
    tenant = 'next',
    cache,
    ...others
  } = options as CacheHandlerOptions & { cache?: Memshare };
  checkString('tenant', tenant);
  if (cache !== undefined) {
    checkOptions('a handler with a cache', options, ['cache', 'tenant']);
    return { tenant, source: checkMethods('cache', cache, ['onInvalidate'], 'a Memshare') };
  }
  const source = others as MemshareOptions;
  for (const name of ['ttl', 'sliding'] as const) {
    if (source[name] === undefined) continue;
    throw outOfRange(name, 'left out, since Next.js sets each lifetime', source[name]);
  }
  // Opening a cache checks its options, so that a mistake fails the build. This one connects to nothing.
  withoutContext(() =>
    new Memshare({ ...source, bus: undefined, shareAs: undefined, cleaner: 'inline' }).close(),
  );
  return { tenant, source };
}

function ownCache(shared: Shared, options: MemshareOptions): Memshare {
  const summary = summarize(options);
  shared.own ??= { cache: new Memshare(options), summary };
  if (summary !== shared.own.summary) {
    emitWarning(
      'MEMSHARE_OPTIONS_IGNORED',
      `The Next.js handlers share one cache, so { ${summary} } is ignored`,
      new Error(`the cache was opened with { ${shared.own.summary} }`),
    );
  }
  return shared.own.cache;
}

/** Each load of a module makes new objects and functions, so only their names can be compared. */
function summarize(options: MemshareOptions): string {
  return Object.entries(options)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => (Object(value) === value ? name : `${name}: ${String(value)}`))
    .sort()
    .join(', ');
}
