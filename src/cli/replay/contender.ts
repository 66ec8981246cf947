import type { CleanerStats } from 'memshare';
import type { Request } from '../traces/request.js';

const MAX_KEY_BYTES = 64 * 1024;
const BEYOND_LATIN_1 = /[\u0100-\uffff]/;

/** One way to set up a cache. */
export interface Contender {
  name: string;
  open(tenants: readonly string[], clock: () => number): ReplayCache;
}

/** What a replay needs of a cache. */
export interface ReplayCache {
  /** Returns whether it hit. */
  get(request: Request): boolean;
  /** Returns whether the value was stored. */
  set(request: Request): boolean;
  touch(request: Request): void;
  delete(request: Pick<Request, 'tenant' | 'key'>): void;
  /** The bytes that a tenant holds, and its target if the cache has targets. */
  memoryOf(tenant: string): { bytes: number; target?: number };
  /** Returns what the cleaner did, if there is one. */
  close(): CleanerStats | undefined;
}

/** Memshare's default `maxEntrySize`. */
export function maxEntryBytes(capacity: number): number {
  return Math.floor(capacity / 8);
}

/** Both Memshare and V8 hold a string in one byte for each character, or else in two. */
export function keyBytes(key: string): number {
  return BEYOND_LATIN_1.test(key) ? 2 * key.length : key.length;
}

/**
 * Memshare's limits, which every contender is given. A cache that took a huge value would flush
 * itself to make room, and lose for that reason alone.
 */
export function isTooLarge({ key, size }: Request, capacity: number): boolean {
  const bytes = keyBytes(key);
  return bytes > MAX_KEY_BYTES || bytes + size > maxEntryBytes(capacity);
}
