import type { CacheState, SharingPlan, TenantState } from './sharing-policy.js';

/** The ES module and CommonJS builds share these symbols, so a policy from one works in a cache of the other. */
export const EVICTION = Symbol.for('memshare.eviction');
export const MEAN_ENTRY_BYTES = Symbol.for('memshare.meanEntryBytes');

/** What our own plans can see of a cache, beyond the public interface. */
export interface BuiltInCacheState extends CacheState {
  /** Absent if a user's policy has passed on a view of its own. */
  readonly [MEAN_ENTRY_BYTES]?: number;
}

/** The ways to evict. The arbiter's `EVICTIONS` has the class of each. */
export type EvictionName = 'need' | 'worth';

/** What our own plans can ask of a cache, beyond the public interface. */
export interface BuiltInPlan extends SharingPlan {
  /** The way to evict. Plans that name none evict by need. */
  readonly [EVICTION]: EvictionName;
  /** For a plan whose targets report what tenants hold: brings one tenant's part up to date. */
  recount?(tenant: TenantState): void;
}

export function asBuiltIn(plan: SharingPlan): BuiltInPlan | undefined {
  return EVICTION in plan ? (plan as BuiltInPlan) : undefined;
}
