import type { Engine } from './engine.js';
import type { BusStats } from '../options/bus.js';
import type { CleanerMode } from '../options/types.js';
import { COUNTER_NAMES, type Counters, Tenant } from './tenants/tenant.js';

/** The figures that the cache and each tenant both have. */
export interface Usage {
  /** Keys, values, tags and their overhead. Expired and invalidated entries count until they are swept. */
  bytes: number;
  /** The number of entries, counted as `bytes` is. */
  entries: number;
  /** Calls of `get` and `fetch` that found a value. */
  hits: number;
  /** Calls of `get` and `fetch` that did not. */
  misses: number;
  /** `hits / (hits + misses)`, or 0 before the first read. */
  hitRate: number;
  /** Values stored. */
  sets: number;
  /** Calls of `set` that returned `false`. */
  rejections: number;
  /** Entries removed by `delete`, or by `touch` with a lifetime of 0 or less, here or through the bus. */
  deletes: number;
  /** Calls of `invalidateTag`, here or through the bus. */
  invalidations: number;
  /** Live entries removed to make room. */
  evictions: number;
  /** Entries removed because their lifetime was over. */
  expirations: number;
  /** Expired values that `fetch` returned, under `staleWhileRevalidate` or `staleIfError`. */
  staleHits: number;
  /** Calls of a loader that have ended: it finished or timed out, or all its callers left. */
  loads: number;
  /** Those of `loads` that failed or timed out, in the background too. */
  loadFailures: number;
  /** The total time of `loads` in milliseconds, by the cache's clock. */
  loadMs: number;
  /** Calls of a loader that are under way. */
  loading: number;
  /** How much larger `bytes` would be without `compress`. It is `undefined` where that was never on. */
  savedBytes?: number;
}

/** What the cleaner has done. */
export interface CleanerStats {
  /** Where it runs now. `'worker'` becomes `'event-loop'` if the worker fails. */
  mode: CleanerMode;
  /** Passes finished. */
  passes: number;
  /** Bytes copied by those passes. */
  bytesMoved: number;
  /** The most segments that a pass now takes. */
  segmentsPerPass: number;
  /** The size of a segment in bytes. */
  segmentSize: number;
  /** Milliseconds that this thread has spent on cleaning. Always 0 in `'inline'` mode, which reads no real time. */
  busyMs: number;
}

/** The result of `stats()`. */
export interface CacheStats extends Usage {
  /** The capacity in bytes. */
  capacity: number;
  /** All the memory held now. It is within `capacity`, except while a shrink is under way. */
  allocatedBytes: number;
  /** The heap that `getFrozen` keeps, by estimate. It is within `frozenSize`, and outside `capacity`. */
  frozenBytes: number;
  /** What the cleaner has done. */
  cleaner: CleanerStats;
  /** What `bus.stats()` gives. Absent without a bus. */
  bus?: BusStats;
}

/** The result of `stats(tenant)`. For an unknown tenant, all but `limit` are 0. */
export interface TenantStats extends Usage {
  /** Its reservation in bytes. */
  reserved: number;
  /** Its ceiling in bytes, or `Infinity`. */
  limit: number;
  /** While `bytes` is within this, none of its entries is evicted. */
  guaranteed: number;
  /** The bytes that the sharing policy wants it to hold. */
  target: number;
  /** The mean of `target` over the cache's hits and writes, since the cache opened or last had `setSharing`. */
  averageTarget: number;
  /** Misses that a little more memory would have saved. */
  shadowHits: number;
  /**
   * Changes whenever its counters start again from 0, as when it is removed and returns. To take the
   * difference of two readings, check that this is the same in both. `undefined` for an unknown tenant.
   */
  generation?: number;
}

export function cacheStats(
  { store, arbiter, cleaner, schedule, bus }: Engine,
  loading: number,
): CacheStats {
  const { tenants, log } = store;
  const scratchBytes = arbiter.allocatedBytes + cleaner.runner.allocatedBytes;
  return {
    capacity: log.budget.capacityBytes,
    allocatedBytes: log.budget.usedBytes + log.pool.spareBytes + scratchBytes,
    frozenBytes: store.frozen?.bytes ?? 0,
    ...usageOf(tenants, tenants.totals, loading),
    ...(store.compression && { savedBytes: store.compression.savedBytes }),
    cleaner: {
      mode: schedule.mode,
      passes: cleaner.passCount,
      bytesMoved: cleaner.movedBytes,
      segmentsPerPass: cleaner.planner.segmentsPerPass,
      segmentSize: log.budget.segmentBytes,
      busyMs: schedule.busyMs,
    },
    ...(bus && { bus: bus.stats() }),
  };
}

export function tenantStats({ store, arbiter }: Engine, id: string, loading: number): TenantStats {
  const { targets } = arbiter;
  const tenant = store.tenants.find(id) ?? new Tenant(id, 0, store.tenants.defaults);
  store.idle?.advance();
  targets.catchUp();
  return Object.assign(usageOf(tenant, tenant, loading), {
    reserved: tenant.settings.reservedBytes,
    limit: tenant.settings.limitBytes,
    guaranteed: targets.guaranteedOf(tenant),
    target: wholeBytes(targets.targetOf(tenant)),
    averageTarget: wholeBytes(targets.averageTargetOf(tenant)),
    shadowHits: tenant.shadowHits,
    generation: tenant.generation,
    ...(store.compression && {
      savedBytes: tenant.savedBytes,
    }),
  });
}

function usageOf(
  { bytes, entries }: Pick<Usage, 'bytes' | 'entries'>,
  counters: Counters,
  loading: number,
): Usage {
  const { hits, misses } = counters;
  const usage = {
    bytes,
    entries,
    hitRate: hits === 0 ? 0 : hits / (hits + misses),
    loading,
  } as Usage;
  for (const name of COUNTER_NAMES) usage[name] = counters[name];
  return usage;
}

/** Rounds down, so that targets can be used as reservations, but not for a floating-point error. */
function wholeBytes(bytes: number): number {
  return Math.floor(bytes + 1e-6);
}
