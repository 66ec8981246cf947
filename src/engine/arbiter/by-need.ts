/**
 * Eviction by need, as in the paper. The sharing policy gives each tenant a target, and the tenant that
 * is furthest above its target loses entries first, in the order of its own ranking.
 */
import { DEFAULT_RANKING, lru } from '../../policies/ranking/lru.js';
import type { RankingFunction } from '../../policies/ranking/ranking-function.js';
import type { Tenant } from '../tenants/tenant.js';
import type { Eviction, EvictionParts, PassTuning, Rank, Survey } from './eviction.js';
import { groupBy, MIN_OWN_POINTS, type Point, quantile, widen } from './log-sample.js';

const TUNING: PassTuning = {
  coldSegments: 2,
  sourcesPerOldest: 2,
  minDeadShare: 1 / 16,
  takesColdFirst: false,
};

/** A tenant gives up memory until its need is this far above the level. */
const NEED_SLACK = 1.05;
/** A tenant whose need is this far above the level is not competing for memory. */
const SATED_FACTOR = 1.25;
const LEVELLING_ROUNDS = 2;
/** Added to each target, so that tenants whose target is zero lose entries largest first. */
const LEAST_TARGET = 1e-9;

export class ByNeed implements Eviction {
  readonly tuning = TUNING;
  readonly rank: Rank;
  private level = Infinity;
  /** The `refreshes` of the targets from which the level was worked out. */
  private levelRefreshes = -1;
  private coldShare = 0;

  constructor(private readonly parts: EvictionParts) {
    this.rank = parts.rankByFunction;
  }

  ranksCompare(): boolean {
    return false;
  }

  countsAccesses({ settings: { ranking } }: Tenant): boolean {
    return ranking !== DEFAULT_RANKING && ranking !== lru();
  }

  beforePass(coldShare: number): void {
    const { store, targets } = this.parts;
    this.coldShare = coldShare;
    if (this.levelRefreshes === targets.refreshes) return;
    this.levelRefreshes = targets.refreshes;
    this.level = levelOf([...store.tenants.joined].filter((tenant) => targets.canLose(tenant)));
  }

  survey(): Survey {
    const maxNeed = (): number => this.level * NEED_SLACK;
    const points = this.parts.sampler.draw((tenant) => needOf(tenant) <= maxNeed() * NEED_SLACK);
    const ranks = new RankDistribution(points);
    const coldSegments = points
      .filter(({ tenant, rank }) => rank <= ranks.at(tenant, this.coldShareOf(tenant)))
      .sort((a, b) => needOf(b.tenant) - needOf(a.tenant) || b.rank - a.rank)
      .map(({ segment }) => segment);
    return {
      coldSegments,
      get maxPrice() {
        return maxNeed();
      },
      standingOf: (tenant, warmShare) => {
        const coldShare = this.coldShareOf(tenant);
        const coldRank = ranks.at(tenant, coldShare);
        const warmRank = ranks.at(tenant, widen(coldShare, warmShare));
        return { need: needOf(tenant), rankWeight: 0, coldRank, warmRank };
      },
    };
  }

  /** The part of a tenant's bytes that is cold: the usual share, and all that it holds beyond the level. */
  private coldShareOf(tenant: Tenant): number {
    return 1 - (1 - this.coldShare) * Math.min(1, needOf(tenant) / this.level);
  }
}

/** How the ranks of each tenant's entries are spread, by a sample. */
class RankDistribution {
  private readonly byTenant: Map<Tenant, Point[]>;
  private byRanking: Map<RankingFunction, Point[]> | undefined = undefined;

  constructor(private readonly points: readonly Point[]) {
    this.byTenant = groupBy(points, ({ tenant }) => tenant);
  }

  /** The rank at or below which about `share` of the tenant's bytes lie. */
  at(tenant: Tenant, share: number): number {
    let points = this.byTenant.get(tenant);
    if (points === undefined || points.length < MIN_OWN_POINTS) {
      this.byRanking ??= groupBy(this.points, (point) => point.tenant.settings.ranking);
      points = this.byRanking.get(tenant.settings.ranking);
    }
    return quantile(points, share)?.rank ?? Infinity;
  }
}

type Holding = Pick<Tenant, 'target' | 'bytes'>;

/** The paper's `target / actual`. */
export function needOf({ target, bytes }: Holding): number {
  return (target + LEAST_TARGET) / (bytes + 1);
}

/**
 * The level is the need that the competing tenants would all have if memory were divided as their targets
 * ask. It is near 1 when every tenant uses its target, and lower when some lend theirs out.
 */
export function levelOf(tenants: readonly Holding[]): number {
  let level = Infinity;
  for (let round = 0; round <= LEVELLING_ROUNDS && tenants.length > 0; round++) {
    let targets = 0;
    let bytes = 0;
    for (const tenant of tenants) {
      if (needOf(tenant) > level * SATED_FACTOR) continue;
      targets += tenant.target + LEAST_TARGET;
      bytes += tenant.bytes + 1;
    }
    level = targets / bytes;
  }
  return level;
}
