import type { CleanerStats } from 'memshare';
import type { Request } from '../traces/request.js';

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
  /** The bytes that a tenant holds, and those that the cache wants it to, if it has targets. */
  memoryOf(tenant: string): { bytes: number; target?: number };
  /** Returns what the cleaner did, if there is one. */
  close(): CleanerStats | undefined;
}
