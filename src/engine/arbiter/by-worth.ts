/**
 * Eviction by worth, for `adaptive()`. The learner estimates the hits that each entry will earn for its
 * size, and the entry of least worth leaves first, whoever owns it. Targets decide nothing.
 *
 * For most tenants, rank is worth. A tenant with a ranking of its own loses entries in that order, so it
 * cannot give up a worthless entry without all those that it ranks lower. Each of its entries is therefore
 * valued at the mean worth of that entry and all that rank lower.
 */
import type { Segment } from '../log/segment.js';
import { DEFAULT_RANKING } from '../../policies/ranking/lru.js';
import type { RankingFunction } from '../../policies/ranking/ranking-function.js';
import { CREDITS_IN_CAPACITY } from '../../policies/sharing/shared-with-credits.js';
import { clamp, KiB } from '../../support/numbers.js';
import type { Tenant } from '../tenants/tenant.js';
import type { Eviction, EvictionParts, PassTuning, Standing, Survey } from './eviction.js';
import { Learner } from './learning/learner.js';
import { groupBy, MIN_OWN_POINTS, type Point, quantile, widen } from './log-sample.js';
import type { Targets } from './targets.js';

/**
 * Cold entries differ widely in worth, so it pays to evict more exactly, and age says less about where
 * they are. A pass then evicts less from each source, so it must compact sources that have less dead space. It
 * copies about twice as much as under eviction by need.
 */
const TUNING: PassTuning = {
  coldSegments: 1.25,
  sourcesPerOldest: 4,
  minDeadShare: 1 / 32,
  takesColdFirst: true,
};

/**
 * Cold entries are few, and can be anywhere in the log, so it takes many points to find them. A tiny cache
 * makes do with fewer, since its passes are too short to pay for them.
 */
const LEAST_POINTS = 192;
const CAPACITY_BYTES_PER_POINT = 5 * KiB;
const LEAST_POINTS_IF_TINY = 48;
/** Stands in for a credit of 0, so that such a tenant's entries still have an order. */
const LEAST_CREDIT_BYTES = 2 ** -32;
/** Keeps the worths in one group distinct, so that a threshold can fall between any two. */
const LEAST_RISE = 1 + 2 ** -20;

export class ByWorth implements Eviction {
  readonly tuning = TUNING;
  readonly learner: Learner;

  constructor(private readonly parts: EvictionParts) {
    this.learner = new Learner(parts.store, parts.shadows, () => parts.targets.catchUp());
  }

  rank(tenant: Tenant, lastAccess: number, accesses: number, sizeBytes: number): number {
    return this.ranksCompare(tenant)
      ? this.priorityOf(tenant) * this.learner.worthOf(tenant, lastAccess, accesses, sizeBytes)
      : this.parts.rankByFunction(tenant, lastAccess, accesses, sizeBytes);
  }

  ranksCompare(tenant: Tenant): boolean {
    return tenant.settings.ranking === DEFAULT_RANKING;
  }

  countsAccesses(): boolean {
    return true;
  }

  survey(coldShare: number): Survey {
    const { sampler, targets, store } = this.parts;
    const affordable = store.log.budget.capacityBytes / CAPACITY_BYTES_PER_POINT;
    const points = sampler.draw(clamp(affordable, LEAST_POINTS_IF_TINY, LEAST_POINTS));
    return new WorthSurvey(this, targets, points, coldShare);
  }

  /** What the tenant's hits count for: its credit over the default. */
  priorityOf({ settings: { creditBytes } }: Tenant): number {
    if (creditBytes === undefined) return 1;
    const { capacityBytes } = this.parts.store.log.budget;
    return (Math.max(creditBytes, LEAST_CREDIT_BYTES) * CREDITS_IN_CAPACITY) / capacityBytes;
  }
}

interface Valuation {
  readonly point: Point;
  readonly worth: number;
}

/** Points whose ranks compare, from the lowest rank up. */
interface RankGroup {
  readonly valuations: Valuation[];
  /** What the first of them is worth, before its owner's priority. */
  readonly lowestWorth: number;
}

/** Finds the worth below which an entry is cold, and expresses it in each tenant's own ranks. */
class WorthSurvey implements Survey {
  readonly maxPrice = Infinity;
  readonly coldSegments: Segment[];
  private readonly groups = new Map<Tenant | RankingFunction, RankGroup>();
  /** The points that guarantees leave open to eviction, from the lowest worth up. */
  private readonly valuations: Valuation[] = [];

  constructor(
    private readonly eviction: ByWorth,
    private readonly targets: Targets,
    points: readonly Point[],
    private readonly coldShare: number,
  ) {
    const small: Point[] = [];
    for (const [tenant, own] of groupBy(points, ({ tenant }) => tenant)) {
      if (own.length < MIN_OWN_POINTS) small.push(...own);
      else this.addGroup(tenant, own, this.openShareOf(tenant));
    }
    for (const [ranking, pooled] of groupBy(small, ({ tenant }) => tenant.settings.ranking)) {
      this.addGroup(ranking, pooled, 1);
    }
    this.valuations.sort((a, b) => a.worth - b.worth);
    const cold = this.valuations.slice(0, Math.ceil(coldShare * this.valuations.length));
    this.coldSegments = cold.map(({ point }) => point.segment).reverse();
  }

  standingOf(tenant: Tenant, warmShare: number): Standing {
    const coldRank = this.rankAt(tenant, this.coldShare);
    const warmRank = this.rankAt(tenant, widen(this.coldShare, warmShare));
    if (this.eviction.ranksCompare(tenant)) return { need: 0, rankWeight: 1, coldRank, warmRank };
    // Its ranks do not compare with other tenants', so its price is the worth of the next entries that it would
    // lose.
    const group = this.groupOf(tenant);
    const need = group ? group.lowestWorth * this.eviction.priorityOf(tenant) : Number.MAX_VALUE;
    return { need, rankWeight: 0, coldRank, warmRank };
  }

  /** The tenant's highest rank that falls in the `share` of the cache that is worth least. */
  private rankAt(tenant: Tenant, share: number): number {
    const worth = quantile(this.valuations, share)?.worth ?? Infinity;
    // A tenant near its guarantee can lose only a little, and that must be its own worst.
    const own = this.groups.get(tenant)?.valuations;
    const ceiling = quantile(own, widen(this.openShareOf(tenant), share))?.point.rank ?? Infinity;
    if (worth === Infinity) return ceiling;
    if (this.eviction.ranksCompare(tenant)) return Math.min(worth, ceiling);
    const last = this.groupOf(tenant)?.valuations.findLast((valuation) => valuation.worth <= worth);
    return Math.min(last?.point.rank ?? -Infinity, ceiling);
  }

  private groupOf(tenant: Tenant): RankGroup | undefined {
    return this.groups.get(tenant) ?? this.groups.get(tenant.settings.ranking);
  }

  /** The part of a tenant's bytes that its guarantee does not cover. */
  private openShareOf(tenant: Tenant): number {
    return Math.max(0, this.targets.evictableBytesOf(tenant)) / Math.max(1, tenant.bytes);
  }

  private addGroup(key: Tenant | RankingFunction, points: Point[], openShare: number): void {
    const { eviction } = this;
    const isRankWorth = eviction.ranksCompare(points[0].tenant);
    const worthOf = ({ tenant, lastAccess, accesses, sizeBytes }: Point): number =>
      eviction.learner.worthOf(tenant, lastAccess, accesses, sizeBytes);
    const means = isRankWorth ? [] : runningMeans(points.map(worthOf), this.coldShare);
    const valuations = points.map((point, i) => ({
      point,
      worth: isRankWorth ? point.rank : means[i] * eviction.priorityOf(point.tenant),
    }));
    this.groups.set(key, { valuations, lowestWorth: means.at(0) ?? 0 });
    this.valuations.push(...valuations.slice(0, Math.ceil(openShare * valuations.length)));
  }
}

/** The mean of the values up to each one, and of at least `leastShare` of all. The means only rise. */
function runningMeans(values: number[], leastShare: number): number[] {
  let [sum, count, mean] = [0, 0, 0];
  return values.map((_, i) => {
    while (count <= i || count < leastShare * values.length) sum += values[count++];
    return (mean = Math.max(mean * LEAST_RISE, sum / count));
  });
}
