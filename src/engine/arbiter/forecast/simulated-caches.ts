/**
 * Small copies of the cache at other sizes, which hold sampled keys and no values (Waldspurger and
 * others, ATC 2017). Each size has two: one in which the tenants compete for that multiple of the
 * capacity, and one in which each tenant has that multiple of what it really holds.
 *
 * A simulated cache is only a bit in each row of the key table. It takes in every key that is used, and
 * once it has grown by an eighth, it is trimmed in one go, by the cache's own ranks. Its size is a
 * multiple of the sampled bytes that the real cache holds, so a sample that happens to have too many
 * keys, or too few, makes it no tighter or looser than the real one.
 */
import type { Store } from '../../store/store.js';
import type { Tenant } from '../../tenants/tenant.js';
import {
  ALL_CACHES,
  AWAITS_REFILL,
  cacheBit,
  type KeyTable,
  REAL_CACHE,
  SCALES,
  tenantBit,
} from './key-table.js';

const GROWTH_PER_TRIM = 1 / 8;
/** About the part of the log and the index that entries fill, once the cleaner is at work. */
const USUAL_FILL = 0.96;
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

export class SimulatedCaches {
  /** Whether the largest had to evict when it was last trimmed. */
  isLargestFull = false;
  private readonly bytesUntilTrim = SCALES.map(() => 0);

  constructor(
    private readonly store: Store,
    private readonly rules: Rules,
  ) {}

  /** Puts a row in every simulated cache. Returns whether the largest was trimmed. */
  admit(table: KeyTable, row: number, tenant: Tenant): boolean {
    const { bytesUntilTrim } = this;
    const lacking = ALL_CACHES & ~table.presence[row];
    let isTrimmed = false;
    table.presence[row] = ALL_CACHES;
    for (let size = 0; size < SCALES.length && lacking !== 0; size++) {
      if (lacking & (cacheBit(size) | tenantBit(size)))
        bytesUntilTrim[size] -= table.sizeBytes[row] + tenant.entryChargeBytes;
      isTrimmed = bytesUntilTrim[size] < 0;
      if (isTrimmed) this.trim(table, size);
    }
    return isTrimmed;
  }

  /** Call when the capacity has changed. */
  trimSoon(): void {
    this.bytesUntilTrim.fill(0);
  }

  private trim(table: KeyTable, size: number): void {
    const { tenants, log } = this.store;
    const { presence } = table;
    const scale = SCALES[size];
    const { keys, samples } = this.listResidents(table, cacheBit(size) | tenantBit(size));
    const realBytes = samples.reduce((sum, sample) => sum + sample.realBytes, 0);
    const heldBy = (bit: number): SampledKey[] => keys.filter(({ row }) => presence[row] & bit);
    this.bytesUntilTrim[size] = GROWTH_PER_TRIM * scale * realBytes;

    for (const { row } of victimsWithinTenants(heldBy(tenantBit(size)), scale))
      presence[row] &= ~tenantBit(size);

    const rate = realBytes / Math.max(1, tenants.bytes);
    const fullBytes = Math.max(tenants.bytes, USUAL_FILL * log.budget.usableBytes);
    const cache = { scale, rate, fullBytes, samples, tenantCount: tenants.joined.size };
    const victims = victimsAmongTenants(heldBy(cacheBit(size)), cache, this.rules);
    for (const { row } of victims) presence[row] &= ~cacheBit(size);
    if (size === SCALES.length - 1) this.isLargestFull = victims.length > 0;
  }

  /** Lists the rows that have any of `bits`, best first, and drops those that could no longer be hit. */
  private listResidents(
    table: KeyTable,
    bits: number,
  ): { keys: SampledKey[]; samples: TenantSample[] } {
    const { tenants, clock } = this.store;
    const { presence, discardAt, sizeBytes } = table;
    const samples = new Map<Tenant, TenantSample>();
    const keys: SampledKey[] = [];
    let now: number | undefined;
    for (let row = 0; row < table.rowCount; row++) {
      if (presence[row] === AWAITS_REFILL) presence[row] = 0;
      if (!(presence[row] & (REAL_CACHE | bits))) continue;
      const tenant = tenants.bySlot[table.slot[row]];
      const isOver = discardAt[row] < Infinity && discardAt[row] <= (now ??= clock.poll());
      if (tenant === undefined || tenant.retired || isOver) {
        presence[row] = 0;
        continue;
      }
      let sample = samples.get(tenant);
      if (sample === undefined) samples.set(tenant, (sample = new TenantSample(tenant)));
      const bytes = sizeBytes[row] + tenant.entryChargeBytes;
      if (presence[row] & REAL_CACHE) sample.realBytes += bytes;
      if (!(presence[row] & bits)) continue;
      sample.rows++;
      const lastAccess = clock.tick - ((clock.tick - table.lastAccess[row]) >>> 0);
      const rank = this.rules.ranker.rank(tenant, lastAccess, table.accesses[row], sizeBytes[row]);
      keys.push({ row, sample, bytes, rank, need: 0 });
    }
    keys.sort((a, b) => b.rank - a.rank);
    return { keys, samples: [...samples.values()] };
  }
}

/** Tenants whose ranks compare, and who therefore share one need. */
class NeedGroup {
  target = Number.EPSILON;
  seenBytes = 0;
}

/** A tenant's part of the sample, for the length of one trim. */
class TenantSample {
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

interface SampledKey {
  readonly row: number;
  readonly sample: TenantSample;
  readonly bytes: number;
  readonly rank: number;
  /** The need that its group would have, if this were the last key that it kept. */
  need: number;
}

interface ScaledCache {
  readonly scale: number;
  /** The part of the real bytes that is in the sample. */
  readonly rate: number;
  /** What the real cache holds when it is full. */
  readonly fullBytes: number;
  readonly tenantCount: number;
  readonly samples: readonly TenantSample[];
}

/** Of keys in order of rank, best first, those that do not fit when each tenant has `scale` times what it really holds. */
function victimsWithinTenants(keys: SampledKey[], scale: number): SampledKey[] {
  return keys.filter(
    ({ sample, bytes }) => (sample.seenAloneBytes += bytes) - bytes / 2 > scale * sample.realBytes,
  );
}

/** Of keys in order of rank, best first, those that do not fit when tenants share by need, within their guarantees and limits. */
function victimsAmongTenants(keys: SampledKey[], cache: ScaledCache, rules: Rules): SampledKey[] {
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
