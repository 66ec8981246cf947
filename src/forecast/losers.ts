/** Which keys a miniature evicts. Residents come in order of rank, best first. */
import type { Tenant } from '../tenants/tenant.js';

/** A tenant with fewer rows is too coarse to be given a share, and competes by rank with all such. */
const MIN_OWN_ROWS = 8;

/** What is asked of the arbiter, so as to evict as the cache would. */
export interface Rules {
  readonly ranker: {
    isLearned(tenant: Tenant): boolean;
    rank(tenant: Tenant, lastAccess: number, accesses: number, sizeBytes: number): number;
  };
  readonly targets: {
    targetOf(tenant: Tenant): number;
    guaranteedOf(tenant: Tenant): number;
  };
}

/** A tenant's part of the sample. */
export interface Holding {
  readonly tenant: Tenant;
  /** What the real cache holds of it. */
  realBytes: number;
  rows: number;
}

export interface Resident {
  readonly row: number;
  readonly holding: Holding;
  readonly bytes: number;
  readonly rank: number;
}

export interface ScaledCache {
  readonly scale: number;
  /** The part of the real bytes that is in the sample. */
  readonly rate: number;
  /** What the real cache holds when it is full. */
  readonly fullBytes: number;
  readonly tenantCount: number;
}

/** Those that do not fit when each tenant has `scale` times what it really holds. */
export function losersWithinTenants(residents: Resident[], scale: number): Resident[] {
  const depths = depthsOf(residents, ({ holding }) => holding);
  return residents.filter(({ holding }, i) => depths[i] > scale * holding.realBytes);
}

/**
 * Those that do not fit when tenants share by need, within their guarantees and limits. Tenants whose
 * ranks are learned compete by rank, and so have one need between them.
 */
export function losersAmongTenants(
  residents: Resident[],
  { scale, rate, fullBytes, tenantCount }: ScaledCache,
  { ranker, targets }: Rules,
): Resident[] {
  const pool = { target: 0 };
  const terms = new Map<Holding, { party: typeof pool; safeBytes: number; mostBytes: number }>();
  let pooledCount = 0;
  for (const { holding } of residents) {
    if (terms.has(holding)) continue;
    const { tenant, rows } = holding;
    const party = rows < MIN_OWN_ROWS || ranker.isLearned(tenant) ? pool : { target: 0 };
    if (party === pool) pooledCount++;
    party.target += targets.targetOf(tenant) + Number.EPSILON;
    const safeBytes = rate * Math.min(1, scale) * targets.guaranteedOf(tenant);
    terms.set(holding, { party, safeBytes, mostBytes: rate * tenant.settings.limitBytes });
  }
  // The pool also stands for the tenants that the sample has missed.
  pool.target *= 1 + Math.max(0, tenantCount - terms.size) / pooledCount;

  const ownDepths = depthsOf(residents, ({ holding }) => holding);
  const partyDepths = depthsOf(residents, ({ holding }) => terms.get(holding)!.party);
  const losers: Resident[] = [];
  const claims: { resident: Resident; need: number }[] = [];
  let leftBytes = scale * rate * fullBytes;
  residents.forEach((resident, i) => {
    const { party, safeBytes, mostBytes } = terms.get(resident.holding)!;
    if (ownDepths[i] > mostBytes) losers.push(resident);
    else if (ownDepths[i] <= safeBytes) leftBytes -= resident.bytes;
    else claims.push({ resident, need: party.target / partyDepths[i] });
  });
  for (const { resident } of claims.sort((a, b) => b.need - a.need)) {
    if (resident.bytes / 2 > leftBytes) losers.push(resident);
    leftBytes -= resident.bytes;
  }
  return losers;
}

/** For each resident, the bytes of the better ones in its group, and half of its own. */
function depthsOf(residents: Resident[], groupOf: (resident: Resident) => object): number[] {
  const sums = new Map<object, { bytes: number }>();
  return residents.map((resident) => {
    const group = groupOf(resident);
    let sum = sums.get(group);
    if (sum === undefined) sums.set(group, (sum = { bytes: 0 }));
    return (sum.bytes += resident.bytes) - resident.bytes / 2;
  });
}
