import type { Tenant } from '../tenants/tenant.js';

/** A tenant whose need is this far above the level is not competing for memory. */
const SATED_FACTOR = 1.25;
const LEVELLING_ROUNDS = 2;

/** The paper's `target / actual`. The extra bytes order the tenants whose target is zero, largest first. */
export function needOf(tenant: Tenant): number {
  return (tenant.target + 1) / (tenant.bytes + 1);
}

/**
 * The need that the competing tenants would all have if memory were divided as their targets ask.
 * It is near 1 when every tenant uses its target, and lower when some lend theirs out.
 */
export function levelOf(tenants: readonly Tenant[]): number {
  let level = Infinity;
  for (let round = 0; round <= LEVELLING_ROUNDS && tenants.length > 0; round++) {
    let targets = 0;
    let bytes = 0;
    for (const tenant of tenants) {
      if (needOf(tenant) > level * SATED_FACTOR) continue;
      targets += tenant.target + 1;
      bytes += tenant.bytes + 1;
    }
    level = targets / bytes;
  }
  return level;
}
