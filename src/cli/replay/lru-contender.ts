import { LRUCache } from 'lru-cache';
import type { Contender } from './contender.js';

/**
 * The least heap that a full lru-cache 11 was measured to use for an entry, beyond its key and value.
 * Memshare's capacity covers its own overhead, so lru-cache is charged for this too.
 */
const LRU_CACHE_OVERHEAD_BYTES = 150;

export interface LruSetUp {
  capacity: number;
  /** Whether each tenant has a cache of its own, with an equal part of the capacity. */
  perTenant?: boolean;
  overheadBytes?: number;
}

interface Account {
  cache: LRUCache<string, Entry>;
  /** It also makes each key a new string. A slice would keep the text that it was cut from alive. */
  prefix: string;
  bytes: number;
}

/** It stands for a value: only the size matters to lru-cache. */
interface Entry {
  account: Account;
  bytes: number;
  expiresAtMs: number;
}

export function lruCache(name: string, setUp: LruSetUp): Contender {
  const { capacity, perTenant = false, overheadBytes = LRU_CACHE_OVERHEAD_BYTES } = setUp;
  return {
    name,
    open(tenants, clock) {
      const maxSize = Math.floor(perTenant ? capacity / tenants.length : capacity);
      const accounts = openAccounts(tenants, maxSize, perTenant);
      return {
        get({ tenant, key }) {
          const { cache, prefix } = accounts.get(tenant)!;
          const entry = cache.get(prefix + key);
          return entry !== undefined && entry.expiresAtMs > clock();
        },
        set({ tenant, key, size, ttlMs }) {
          const account = accounts.get(tenant)!;
          const bytes = key.length + size + overheadBytes;
          if (bytes > maxSize) {
            this.delete({ tenant, key });
            return false;
          }
          account.bytes += bytes;
          account.cache.set(account.prefix + key, { account, bytes, expiresAtMs: clock() + ttlMs });
          return true;
        },
        touch({ tenant, key, ttlMs }) {
          const { cache, prefix } = accounts.get(tenant)!;
          const entry = cache.get(prefix + key);
          if (entry && entry.expiresAtMs > clock()) entry.expiresAtMs = clock() + ttlMs;
        },
        delete({ tenant, key }) {
          const { cache, prefix } = accounts.get(tenant)!;
          cache.delete(prefix + key);
        },
        memoryOf: (tenant) => ({ bytes: accounts.get(tenant)!.bytes }),
        close: () => undefined,
      };
    },
  };
}

function openAccounts(
  tenants: readonly string[],
  maxSize: number,
  perTenant: boolean,
): Map<string, Account> {
  const openCache = (): Account['cache'] =>
    new LRUCache<string, Entry>({
      maxSize,
      sizeCalculation: ({ bytes }) => bytes,
      dispose: ({ account, bytes }) => (account.bytes -= bytes),
    });
  const shared = perTenant ? undefined : openCache();
  return new Map<string, Account>(
    tenants.map((tenant, index) => [
      tenant,
      { cache: shared ?? openCache(), prefix: `${index}:`, bytes: 0 },
    ]),
  );
}
