/**
 * How the learner and the forecast hear of traffic. In a cache that uses neither, `store.observer` is
 * undefined.
 */
import type { Address } from '../log/segment.js';
import type { RemoveReason } from '../../options/types.js';
import type { Tenant } from '../tenants/tenant.js';

/** Learns from the traffic. It is told after the entry's record is up to date, and never sees a key. */
export interface AccessObserver {
  /** `staleMs` is how long after its expiry the read would take a value. */
  hit(tenant: Tenant, hash: number, entry: Address, staleMs: number): void;
  missed(tenant: Tenant, hash: number, staleMs: number): void;
  wrote(tenant: Tenant, hash: number, entry: Address): void;
  /** `touch` is about to give the key a lifetime. The key need not be there. */
  touched?(tenant: Tenant, hash: number, ttlMs: number): void;
  /** Also called for a `delete` of a key that was not there. */
  removed(tenant: Tenant, hash: number, reason: RemoveReason): void;
}

/** One observer that tells both. */
export function both(
  a: AccessObserver | undefined,
  b: AccessObserver | undefined,
): AccessObserver | undefined {
  if (a === undefined || b === undefined) return a ?? b;
  return {
    hit(tenant, hash, entry, staleMs) {
      a.hit(tenant, hash, entry, staleMs);
      b.hit(tenant, hash, entry, staleMs);
    },
    missed(tenant, hash, staleMs) {
      a.missed(tenant, hash, staleMs);
      b.missed(tenant, hash, staleMs);
    },
    wrote(tenant, hash, entry) {
      a.wrote(tenant, hash, entry);
      b.wrote(tenant, hash, entry);
    },
    touched(tenant, hash, ttlMs) {
      a.touched?.(tenant, hash, ttlMs);
      b.touched?.(tenant, hash, ttlMs);
    },
    removed(tenant, hash, reason) {
      a.removed(tenant, hash, reason);
      b.removed(tenant, hash, reason);
    },
  };
}
