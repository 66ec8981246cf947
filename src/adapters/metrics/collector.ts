/**
 * Reads a cache into figures that are fit to export. Tenants come and go, and their counters start
 * again when they do, but what is exported must hold to three rules:
 *
 * - The labels are bounded over all time, not only at each collection, because backends and SDKs
 *   remember every series. So a label is never taken back, and an idle tenant is given none.
 * - No counter goes backwards. Each label's counters add up what its tenant gained between readings.
 * - The labelled series and the overflow add up to the cache's totals. The overflow is the remainder,
 *   so it costs nothing however many tenants it stands for.
 */
import type { Memshare, TenantStats } from '../../index.js';
import { checkMethods } from '../../support/checks.js';
import {
  fieldsOf,
  type Metric,
  metricsFor,
  type Reading,
  SHARED,
  type SharedFigures,
  TENANT_ONLY,
  type TenantFigures,
} from './catalogue.js';
import { canBeLabel, type Settings } from './options.js';

const SHARED_COUNTERS = fieldsOf(SHARED, 'counter');
const SHARED_GAUGES = fieldsOf(SHARED, 'gauge');
const TENANT_COUNTERS = [...SHARED_COUNTERS, ...fieldsOf(TENANT_ONLY, 'counter')];
const TENANT_GAUGES = [...SHARED_GAUGES, ...fieldsOf(TENANT_ONLY, 'gauge')];
/** How many tenants a collection checks for a label, while all those without one are empty. */
const MAX_EMPTY_TENANTS_CHECKED = 2048;

/** The counters of one label. They outlast its tenant's own, which start again when that is removed. */
class Account {
  private readonly counts = zeros(TENANT_COUNTERS);
  private seen = zeros(TENANT_COUNTERS);
  private generation: number | undefined;

  /**
   * Adds what the tenant has gained since the last reading, and takes that out of `unclaimed`, the gain of
   * the whole cache. It takes no more than is there: a tenant that is new to its label may bring counts
   * that the overflow has already shown.
   */
  update(stats: TenantStats, unclaimed: TenantFigures): TenantFigures {
    const figures = { savedBytes: 0, ...stats };
    if (stats.generation !== this.generation) this.seen = zeros(TENANT_COUNTERS);
    for (const name of TENANT_COUNTERS) {
      const gain = Math.min(figures[name] - this.seen[name], unclaimed[name]);
      this.counts[name] += gain;
      unclaimed[name] -= gain;
    }
    this.seen = figures;
    this.generation = stats.generation;
    return { ...figures, ...this.counts };
  }
}

export class Collector {
  readonly metrics: readonly Metric[];

  private readonly hasForecast: boolean;
  private readonly accounts: Map<string, Account>;
  private latest: Reading;
  /** Where the next check of empty tenants starts. `undefined` before the first, which checks them all. */
  private nextToCheck: number | undefined;

  constructor(
    private readonly cache: Memshare,
    private readonly settings: Settings,
  ) {
    checkMethods('cache', cache, ['stats', 'tenants'], 'a Memshare');
    const stats = cache.stats();
    const nothing = zeros([...SHARED_COUNTERS, ...SHARED_GAUGES]);
    this.accounts = new Map(settings.tenants.map((id) => [id, new Account()]));
    this.latest = {
      isOpen: true,
      cache: { ...stats, ...nothing },
      tenants: new Map(),
      overflow: nothing,
      forecast: [],
      tier: undefined,
    };
    this.hasForecast = hasForecast(cache);
    this.metrics = metricsFor({
      forecast: this.hasForecast,
      bus: stats.bus !== undefined,
      tier: settings.tier !== undefined,
    });
  }

  /** A closed cache holds nothing, and its counters stay as they were last read. */
  read(): Reading {
    try {
      this.latest = this.readOpen();
    } catch (error) {
      if (codeOf(error) !== 'ERR_MEMSHARE_CLOSED') throw error;
      this.latest = emptied(this.latest);
    }
    return { ...this.latest, tier: this.settings.tier?.stats() };
  }

  private readOpen(): Reading {
    const { latest } = this;
    const cache = { savedBytes: 0, ...this.cache.stats() };
    // The cache keeps no total of the counters that only tenants have, so those have no bound.
    const unclaimed = filled(TENANT_COUNTERS, Infinity);
    for (const name of SHARED_COUNTERS) unclaimed[name] = cache[name] - latest.cache[name];

    const tenants = new Map<string, TenantFigures>();
    const overflow: SharedFigures = { ...cache };
    const readTenant = (account: Account, id: string): void => {
      const figures = account.update(this.cache.stats(id), unclaimed);
      for (const name of SHARED_GAUGES) overflow[name] -= figures[name];
      tenants.set(id, figures);
    };
    this.accounts.forEach(readTenant);
    for (const id of this.chooseNewLabels(overflow.entries > 0)) {
      const account = new Account();
      this.accounts.set(id, account);
      readTenant(account, id);
    }
    // A running sum, since the difference of two sums of times could step back by a rounding error.
    for (const name of SHARED_COUNTERS) overflow[name] = latest.overflow[name] + unclaimed[name];

    const forecast = this.hasForecast ? this.cache.forecast() : [];
    return { ...latest, cache, tenants, overflow, forecast };
  }

  /**
   * Free labels go to the largest reservations, then to the tenants that hold most, and then to the busiest.
   * None goes to the empty id: Prometheus takes an empty label for a missing one, as the overflow's is.
   */
  private chooseNewLabels(doOthersHoldEntries: boolean): string[] {
    const freeCount = this.settings.maxTenantLabels - this.accounts.size;
    if (freeCount === 0) return [];
    return this.tenantsToCheck(doOthersHoldEntries)
      .filter((id) => id !== '' && !this.accounts.has(id) && canBeLabel(id))
      .map((id) => claimOf(id, this.cache.stats(id)))
      .filter(({ reserved, bytes, uses }) => reserved + bytes + uses > 0)
      .sort((a, b) => b.reserved - a.reserved || b.bytes - a.bytes || b.uses - a.uses)
      .slice(0, freeCount)
      .map(({ id }) => id);
  }

  /** Thousands of tenants may stay configured and idle for good, so empty ones are checked in turns. */
  private tenantsToCheck(doOthersHoldEntries: boolean): string[] {
    const ids = this.cache.tenants();
    const start = this.nextToCheck;
    const end = (start ?? 0) + MAX_EMPTY_TENANTS_CHECKED;
    this.nextToCheck = end < ids.length ? end : 0;
    const checksAll =
      start === undefined || doOthersHoldEntries || ids.length <= MAX_EMPTY_TENANTS_CHECKED;
    return checksAll ? ids : ids.slice(start, end);
  }
}

/** What a tenant has to show for a label. Removals are no use, since an app may send them to every tenant. */
function claimOf(
  id: string,
  stats: TenantStats,
): { id: string; reserved: number; bytes: number; uses: number } {
  const { reserved, bytes, hits, misses, sets, rejections, loads, loading } = stats;
  return { id, reserved, bytes, uses: hits + misses + sets + rejections + loads + loading };
}

function hasForecast(cache: Memshare): boolean {
  try {
    cache.forecast();
    return true;
  } catch (error) {
    if (codeOf(error) === 'ERR_MEMSHARE_FORECAST_OFF') return false;
    throw error;
  }
}

function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

function emptied({ cache, tenants, overflow }: Reading): Reading {
  const bus = cache.bus && { ...cache.bus, isInTouch: false, isServing: false, waiting: 0 };
  const emptyTenant = zeros(TENANT_GAUGES);
  return {
    isOpen: false,
    cache: { ...cache, ...zeros(SHARED_GAUGES), capacity: 0, allocatedBytes: 0, bus },
    tenants: new Map(Array.from(tenants, ([id, figures]) => [id, { ...figures, ...emptyTenant }])),
    overflow: { ...overflow, ...zeros(SHARED_GAUGES) },
    forecast: [],
    tier: undefined,
  };
}

function filled<Name extends string>(names: readonly Name[], value: number): Record<Name, number> {
  return Object.fromEntries(names.map((name) => [name, value])) as Record<Name, number>;
}

function zeros<Name extends string>(names: readonly Name[]): Record<Name, number> {
  return filled(names, 0);
}
