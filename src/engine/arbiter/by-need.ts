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

const LEAST_POINTS = 48;
/** A tenant gives up memory until its need is this far above the level. */
const NEED_SLACK = 1.05;
/** A tenant whose need is this far above the level is not competing for memory. */
const SATED_FACTOR = 1.25;
const LEVELLING_ROUNDS = 2;
/** Among more tenants than this, the level comes from the survey's sample and not from a loop over them. */
const MAX_LISTED_TENANTS = 128;
/** Added to each target, so that tenants whose target is zero lose entries largest first. */
const LEAST_TARGET = 1e-9;

export class ByNeed implements Eviction {
  readonly tuning = TUNING;
  readonly rank: Rank;
  private level = Infinity;
  /** What all tenants held before the last pass. */
  private heldBytes = 0;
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
    const { joined, bytes } = store.tenants;
    if (!this.hasManyTenants) {
      const holders = [...joined].filter((tenant) => !tenant.retired && targets.canLose(tenant));
      this.level = levelOf(holders.map((tenant) => this.holdingOf(tenant)));
    } else if (this.heldBytes > 0 && bytes > 0) {
      // Between surveys, needs rise as the bytes held fall. In a shrink they would soon pass a fixed level.
      this.level *= this.heldBytes / bytes;
    }
    this.heldBytes = bytes;
  }

  survey(): Survey {
    const points = this.drawCompetitors();
    const ranks = new RankDistribution(points);
    const coldSegments = points
      .map(({ tenant, rank, segment }) => ({ tenant, rank, segment, need: this.needOf(tenant) }))
      .filter(({ tenant, rank, need }) => rank <= ranks.at(tenant, this.coldShareAt(need)))
      .sort((a, b) => b.need - a.need || b.rank - a.rank)
      .map(({ segment }) => segment);
    // The level can change before each pass, while the survey stays.
    const maxNeed = (): number => this.maxNeed;
    return {
      coldSegments,
      get maxPrice() {
        return maxNeed();
      },
      standingOf: (tenant, warmShare) => {
        const need = this.needOf(tenant);
        const coldShare = this.coldShareAt(need);
        const coldRank = ranks.at(tenant, coldShare);
        const warmRank = ranks.at(tenant, widen(coldShare, warmShare));
        return { need, rankWeight: 0, coldRank, warmRank };
      },
    };
  }

  /** Samples the tenants that are about to lose entries. Among many tenants, this also sets the level. */
  private drawCompetitors(): Point[] {
    const { sampler, store } = this.parts;
    const competes = (tenant: Tenant): boolean => this.needOf(tenant) <= this.maxNeed * NEED_SLACK;
    if (!this.hasManyTenants) return sampler.draw(LEAST_POINTS, competes);
    const points = sampler.draw(LEAST_POINTS);
    // Each point stands for an equal part of the bytes held.
    const bytes = store.tenants.bytes / points.length;
    this.level = levelOf(
      points.map(({ tenant }) => ({ target: this.needOf(tenant) * bytes, bytes })),
    );
    return points.filter(({ tenant }) => competes(tenant));
  }

  private get maxNeed(): number {
    return this.level * NEED_SLACK;
  }

  private get hasManyTenants(): boolean {
    return this.parts.store.tenants.joined.size > MAX_LISTED_TENANTS;
  }

  private needOf(tenant: Tenant): number {
    return needOf(this.holdingOf(tenant));
  }

  private holdingOf(tenant: Tenant): Holding {
    return { target: this.parts.targets.targetOf(tenant), bytes: tenant.bytes };
  }

  /** The part of a tenant's bytes that is cold: the usual share, and all that it holds beyond the level. */
  private coldShareAt(need: number): number {
    return 1 - (1 - this.coldShare) * Math.min(1, need / this.level);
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

interface Holding {
  readonly target: number;
  readonly bytes: number;
}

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
