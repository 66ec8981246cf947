/** Which keys a simulated cache evicts. Keys come in order of rank, best first. */
import type { Tenant } from '../../tenants/tenant.js';

/** A tenant with fewer rows is too coarse to be given a share, and competes by rank with all such. */
const MIN_OWN_ROWS = 8;

/** What is asked of the arbiter, so as to evict as the cache would. */
export interface Rules {
  readonly ranker: {
    readonly eviction: { ranksCompare(tenant: Tenant): boolean };
    rank(tenant: Tenant, lastAccess: number, accesses: number, sizeBytes: number): number;
  };
  readonly targets: {
    targetOf(tenant: Tenant): number;
    guaranteedOf(tenant: Tenant): number;
  };
}

/** Tenants whose ranks compare, and who so have one need between them. */
class NeedGroup {
  target = Number.EPSILON;
  seenBytes = 0;
}

/** A tenant's part of the sample, for the length of one trim. */
export class TenantSample {
  rows = 0;
  /** What the real cache holds of it. */
  realBytes = 0;
  /** What has been seen of it in each of the two simulated caches, going down the ranks. */
  seenAloneBytes = 0;
  seenSharedBytes = 0;
  guaranteedBytes = 0;
  needGroup = new NeedGroup();

  constructor(readonly tenant: Tenant) {}
}

export interface SampledKey {
  readonly row: number;
  readonly sample: TenantSample;
  readonly bytes: number;
  readonly rank: number;
  /** The need that its group would have, if this were the last key that it kept. */
  need: number;
}

export interface ScaledCache {
  readonly scale: number;
  /** The part of the real bytes that is in the sample. */
  readonly rate: number;
  /** What the real cache holds when it is full. */
  readonly fullBytes: number;
  readonly tenantCount: number;
  readonly samples: readonly TenantSample[];
}

/** Those that do not fit when each tenant has `scale` times what it really holds. */
export function victimsWithinTenants(keys: SampledKey[], scale: number): SampledKey[] {
  return keys.filter(
    ({ sample, bytes }) => (sample.seenAloneBytes += bytes) - bytes / 2 > scale * sample.realBytes,
  );
}

/** Those that do not fit when tenants share by need, within their guarantees and limits. */
export function victimsAmongTenants(
  keys: SampledKey[],
  cache: ScaledCache,
  rules: Rules,
): SampledKey[] {
  const { scale, rate } = cache;
  const victims: SampledKey[] = [];
  const contenders: SampledKey[] = [];
  let leftBytes = scale * rate * cache.fullBytes;
  groupByNeed(cache, rules);
  for (const key of keys) {
    const { sample, bytes } = key;
    const depthBytes = (sample.seenSharedBytes += bytes) - bytes / 2;
    key.need = sample.needGroup.target / ((sample.needGroup.seenBytes += bytes) - bytes / 2);
    if (depthBytes > rate * sample.tenant.settings.limitBytes) victims.push(key);
    else if (depthBytes <= rate * Math.min(1, scale) * sample.guaranteedBytes) leftBytes -= bytes;
    else contenders.push(key);
  }
  for (const key of contenders.sort((a, b) => b.need - a.need)) {
    if (key.bytes / 2 > leftBytes) victims.push(key);
    leftBytes -= key.bytes;
  }
  return victims;
}

/** Each tenant is a group of its own, unless it is small or its ranks compare with others'. */
function groupByNeed({ samples, tenantCount }: ScaledCache, { ranker, targets }: Rules): void {
  const pool = new NeedGroup();
  let pooledCount = 0;
  for (const sample of samples) {
    const { tenant, rows } = sample;
    if (rows < MIN_OWN_ROWS || ranker.eviction.ranksCompare(tenant)) {
      sample.needGroup = pool;
      pooledCount++;
    }
    sample.needGroup.target += targets.targetOf(tenant);
    sample.guaranteedBytes = targets.guaranteedOf(tenant);
  }
  // The pool also stands for the tenants that the sample has missed.
  pool.target *= 1 + Math.max(0, tenantCount - samples.length) / Math.max(1, pooledCount);
}
