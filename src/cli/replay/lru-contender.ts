/**
 * lru-cache at its best, so that a comparison shows only what the two sides choose to keep. It has
 * Memshare's limit on an entry, and like Memshare it gives up expired entries before live ones.
 */
import { LRUCache } from 'lru-cache';
import { type Contender, isTooLarge, keyBytes } from './contender.js';

/**
 * The least heap that a full lru-cache 11 was measured to use for an entry, beyond its key and value.
 * Memshare's capacity covers its own overhead, so lru-cache is charged for this too.
 */
const LRU_CACHE_OVERHEAD_BYTES = 150;
/** A sweep for expired entries reads them all, so this share of them must be written between two sweeps. */
const WRITES_BETWEEN_SWEEPS = 1 / 64;

export interface LruSetUp {
  capacity: number;
  /** Whether each tenant has a cache of its own, with an equal part of the capacity. */
  perTenant?: boolean;
  overheadBytes?: number;
}

interface Tenant {
  cache: ExpiringLru;
  /** Goes before each key, to keep tenants apart in a shared cache. */
  prefix: string;
  bytes: number;
}

/** Stands in for a value, since only its size matters to lru-cache. */
interface Entry {
  owner: Tenant;
  bytes: number;
  expiresAtMs: number;
}

export function lruCache(name: string, setUp: LruSetUp): Contender {
  const { capacity, perTenant = false, overheadBytes = LRU_CACHE_OVERHEAD_BYTES } = setUp;
  return {
    name,
    open(ids, clock) {
      const maxSize = Math.floor(perTenant ? capacity / ids.length : capacity);
      const shared = perTenant ? undefined : new ExpiringLru(maxSize, clock);
      const tenants = new Map<string, Tenant>(
        ids.map((id, index) => [
          id,
          { cache: shared ?? new ExpiringLru(maxSize, clock), prefix: `${index}:`, bytes: 0 },
        ]),
      );
      return {
        get({ tenant, key }) {
          const { cache, prefix } = tenants.get(tenant)!;
          return cache.get(prefix + key) !== undefined;
        },
        set(request) {
          const { tenant, key, size, ttlMs } = request;
          const owner = tenants.get(tenant)!;
          const bytes = keyBytes(key) + size + overheadBytes;
          if (bytes > maxSize || isTooLarge(request, capacity)) {
            this.delete(request);
            return false;
          }
          owner.cache.set(owner.prefix + key, { owner, bytes, expiresAtMs: clock() + ttlMs });
          return true;
        },
        touch({ tenant, key, ttlMs }) {
          const { cache, prefix } = tenants.get(tenant)!;
          const entry = cache.get(prefix + key);
          if (entry) cache.set(prefix + key, { ...entry, expiresAtMs: clock() + ttlMs });
        },
        delete({ tenant, key }) {
          const { cache, prefix } = tenants.get(tenant)!;
          cache.delete(prefix + key);
        },
        memoryOf: (tenant) => ({ bytes: tenants.get(tenant)!.bytes }),
        close: () => undefined,
      };
    },
  };
}

/** What `ttlAutopurge` does for lru-cache, on a trace's clock rather than with timers. */
class ExpiringLru {
  private readonly entries: LRUCache<string, Entry>;
  /** No entry expires before this. */
  private firstExpiryMs = Infinity;
  private writesSinceSweep = 0;

  constructor(
    maxSize: number,
    private readonly clock: () => number,
  ) {
    this.entries = new LRUCache<string, Entry>({
      maxSize,
      sizeCalculation: ({ bytes }) => bytes,
      dispose: ({ owner, bytes }) => (owner.bytes -= bytes),
    });
  }

  get(key: string): Entry | undefined {
    const entry = this.entries.get(key);
    if (entry === undefined || entry.expiresAtMs > this.clock()) return entry;
    this.delete(key);
    return undefined;
  }

  set(key: string, entry: Entry): void {
    const isSweepDue = ++this.writesSinceSweep >= this.entries.size * WRITES_BETWEEN_SWEEPS;
    if (isSweepDue && this.firstExpiryMs <= this.clock()) this.sweep();
    this.firstExpiryMs = Math.min(this.firstExpiryMs, entry.expiresAtMs);
    entry.owner.bytes += entry.bytes;
    this.entries.set(key, entry);
  }

  delete(key: string): void {
    this.entries.delete(key);
  }

  private sweep(): void {
    const nowMs = this.clock();
    const expired: string[] = [];
    this.firstExpiryMs = Infinity;
    this.entries.forEach(({ expiresAtMs }, key) => {
      if (expiresAtMs <= nowMs) expired.push(key);
      else this.firstExpiryMs = Math.min(this.firstExpiryMs, expiresAtMs);
    });
    for (const key of expired) this.delete(key);
    this.writesSinceSweep = 0;
  }
}
