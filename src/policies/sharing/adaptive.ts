import { withCode } from '../../support/errors.js';
import { type BuiltInPlan, EVICTION } from './built-in-plan.js';
import type { CacheState, SharingPolicy, TenantState } from './sharing-policy.js';

/**
 * Learns from the traffic when each tenant's entries are read again, and keeps those that promise
 * the most hits for each byte, whoever owns them. It needs no `ranking`; where one is given, it
 * still orders the tenant's own entries. A tenant's `credit` weighs its hits against the others'.
 */
export function adaptive(): SharingPolicy;
export function adaptive(options?: object): SharingPolicy {
  if (Object.keys(options ?? {}).length > 0)
    throw withCode('ERR_MEMSHARE_UNKNOWN_OPTION', new TypeError('adaptive takes no options'));
  return { start: (cache) => new AdaptivePlan(cache) };
}

/**
 * Entries compete by worth, so targets decide nothing here. They report the outcome: each tenant's
 * reservation, and a part of the rest in proportion to what it has won beyond that.
 */
class AdaptivePlan implements BuiltInPlan {
  readonly [EVICTION] = 'worth';
  private readonly wonBytes = new Map<TenantState, number>();
  private totalWonBytes = 0;

  constructor(private readonly cache: CacheState) {}

  target(tenant: TenantState): number {
    const share = (this.wonBytes.get(tenant) ?? 0) / this.totalWonBytes;
    return tenant.reserved + share * (this.cache.capacity - this.cache.reserved);
  }

  join(tenant: TenantState): void {
    this.recount(tenant);
  }

  leave(tenant: TenantState): void {
    this.totalWonBytes -= this.wonBytes.get(tenant) ?? 0;
    this.wonBytes.delete(tenant);
  }

  recount(tenant: TenantState): void {
    // The extra byte splits the memory evenly while nobody has won any.
    const bytes = Math.max(0, tenant.bytes - tenant.reserved) + 1;
    this.totalWonBytes += bytes - (this.wonBytes.get(tenant) ?? 0);
    this.wonBytes.set(tenant, bytes);
  }
}
