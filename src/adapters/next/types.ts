/** The public types. Next.js's interfaces are restated, so that they compile without Next.js. */
import type { Memshare, MemshareOptions } from '../../index.js';

/** Either a `cache` of yours, or the options of the one that the handlers open and share. */
export type CacheHandlerOptions = {
  /** The tenant that holds the entries. Default: `'next'`. */
  tenant?: string;
} & (
  | {
      /** The cache to use. Its settings stay as they are. */
      cache: Memshare;
    }
  | Omit<MemshareOptions, 'ttl' | 'sliding'>
);

/** What Next.js's option `cacheHandler` names. Next.js makes an instance for each request. */
export type CacheHandlerClass = new (context: HandlerContext) => CacheHandler;

/** The part that Memshare reads of what Next.js gives to a new handler. */
export interface HandlerContext {
  /** Next.js's own functions for files. */
  fs?: unknown;
  /** The folder `.next/server`. */
  serverDistDir?: string;
  /** Whether Next.js keeps the results of `fetch` in files. */
  flushToDisk?: boolean;
  /** Tags that a proxy in front has revalidated. */
  revalidatedTags?: string[];
  /** The request's headers. */
  _requestHeaders?: Record<string, string | string[] | undefined>;
}

/** Stores pages, the answers of route handlers, images, and the results of `fetch` and `unstable_cache`. */
export interface CacheHandler {
  /** The entry, or `null` if it is absent or has expired. */
  get(key: string, context: ReadContext): Promise<CacheHandlerEntry | null>;
  /** Stores a value. `null` stands for a page that was not found. */
  set(key: string, value: CacheHandlerValue | null, context: WriteContext): Promise<void>;
  /** Expires tags, or with `durations` makes them stale. */
  revalidateTag(tags: string | string[], durations?: Durations): Promise<void>;
  /** Does nothing. */
  resetRequestCache(): void;
}

/** What Next.js says of a read. */
export interface ReadContext {
  /** Such as `'APP_PAGE'` or `'FETCH'`. */
  kind: string;
  /** Whether it wants the shell that stands in for pages not yet rendered. */
  isFallback?: boolean;
  /** The tags of a `fetch`. */
  tags?: string[];
  /** The tags of the path that makes a `fetch`. */
  softTags?: string[];
}

/** What Next.js says of a write. */
export interface WriteContext {
  /** Whether the value is the result of `fetch` or `unstable_cache`. */
  fetchCache?: boolean;
  /** A page's lifetime. */
  cacheControl?: unknown;
}

/** A value, of which Memshare reads only these parts. */
export interface CacheHandlerValue {
  /** Such as `'APP_PAGE'` or `'FETCH'`. */
  kind: string;
  /** A response's headers, which list its tags. */
  headers?: Record<string, unknown>;
}

/** What a read finds. */
export interface CacheHandlerEntry {
  /** What was stored. */
  value: CacheHandlerValue | null;
  /** When it was stored, in milliseconds since the epoch. With -1, Next.js renders before it answers. */
  lastModified: number;
  /** A page's lifetime. */
  cacheControl?: unknown;
}

/** Makes a revalidation serve stale entries while they are refreshed. */
export interface Durations {
  /** For how many seconds. Default: no limit. */
  expire?: number;
}

/** What each of Next.js's `cacheHandlers` names. It stores the results of `'use cache'`. */
export interface UseCacheHandler {
  /** The entry, once any `set` of its key has ended. */
  get(key: string, softTags: string[]): Promise<UseCacheEntry | undefined>;
  /** Stores an entry, unless its stream fails. */
  set(key: string, pendingEntry: Promise<UseCacheEntry>): Promise<void>;
  /** Does nothing, since revalidations are pushed. */
  refreshTags(): Promise<void>;
  /** The latest time at which one of the tags expires, or 0. */
  getExpiration(tags: string[]): Promise<number>;
  /** Expires tags, or with `durations` makes them stale. */
  updateTags(tags: string[], durations?: Durations): Promise<void>;
}

/** A result of `'use cache'`. */
export interface UseCacheEntry {
  /** Its bytes. */
  value: ReadableStream<Uint8Array>;
  /** Its tags. */
  tags: string[];
  /** When its function was called, in milliseconds since the epoch. */
  timestamp: number;
  /** For how many seconds a browser may keep it. */
  stale: number;
  /** After how many seconds it is refreshed. */
  revalidate: number;
  /** After how many seconds it may no longer be served. */
  expire: number;
}
