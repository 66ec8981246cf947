/**
 * The boundary between the cleaner and a way to evict. There are two ways: by need, as in the paper,
 * and by worth, for `adaptive()`.
 *
 * A way to evict ranks entries, and says from a sample of the log where each tenant stands. The arbiter
 * does the rest alike for all: it evicts the cheapest entries of a pass, and holds tenants to their
 * guarantees and limits whatever the way answers.
 *
 * A tenant's own `ranking` applies only if the way calls `rankByFunction` for it.
 *
 * To add a way, implement `Eviction`, add it to `EvictionName` and to `EVICTIONS` in arbiter.ts, and write
 * a sharing policy whose plan names it, as `adaptive()` does. If it ranks all tenants on one scale, they can
 * share one `Standing`: `need` 0, `rankWeight` 1, and quantiles of the sampled ranks for `coldRank` and
 * `warmRank`.
 */
import type { Segment } from '../log/segment.js';
import type { AccessObserver } from '../store/access-observer.js';
import type { Store } from '../store/store.js';
import type { Tenant } from '../tenants/tenant.js';
import type { Evidence } from './learning/profile.js';
import type { LogSampler } from './log-sample.js';
import type { ShadowQueues } from './shadow-queues.js';
import type { Targets } from './targets.js';

export interface Eviction {
  readonly tuning: PassTuning;
  /** Present if it learns from the traffic. */
  readonly learner?: Learning;
  /** Orders a tenant's entries: the lowest rank leaves first. */
  readonly rank: Rank;
  /** Whether the tenant's ranks are on a scale that tenants share. The forecast pools such tenants. */
  ranksCompare(tenant: Tenant): boolean;
  /** Whether the tenant's ranks use counts of accesses. If so, an evicted key that returns resumes its count. */
  countsAccesses(tenant: Tenant): boolean;
  /** Called before each pass that evicts. `coldShare` is the part of the log that should count as cold. */
  beforePass?(coldShare: number): void;
  /** Samples the log. The result serves several passes. */
  survey(coldShare: number): Survey;
}

/** What a way to evict is built from. */
export interface EvictionParts {
  readonly store: Store;
  readonly targets: Targets;
  readonly shadows: ShadowQueues;
  /** Ranks by the tenant's own ranking function, and does not throw. */
  readonly rankByFunction: Rank;
  readonly sampler: LogSampler;
}

export type Rank = (
  tenant: Tenant,
  lastAccess: number,
  accesses: number,
  sizeBytes: number,
) => number;

/** How the cleaner's passes best serve a way to evict. */
export interface PassTuning {
  /** About how many segments' worth of a pass is cold. Fewer evict more exactly, and copy more. */
  readonly coldSegments: number;
  /** One source in this many is chosen for its age, and the rest for their cold entries. */
  readonly sourcesPerOldest: number;
  /** A source with a smaller share of dead records is not worth copying, and stays as it is. */
  readonly minDeadShare: number;
  /** Whether all warm entries are spared in a pass that has enough cold ones. */
  readonly takesColdFirst: boolean;
}

/**
 * What the whole cache looks like. A pass sees only a few segments, and cannot tell from them alone
 * whether its worst entry is cold, or the least hot of the hot.
 */
export interface Survey {
  /** Segments that hold cold entries, the most promising last. */
  readonly coldSegments: readonly Segment[];
  /** An entry whose price is above this is evicted only when passes keep freeing nothing. */
  readonly maxPrice: number;
  standingOf(tenant: Tenant, warmShare: number): Standing;
}

/**
 * Where a tenant stands in a pass. The price of evicting its next entry is `need + rankWeight × rank`,
 * and the lowest price goes first. Its need rises in proportion as it loses bytes.
 */
export interface Standing {
  readonly need: number;
  readonly rankWeight: number;
  /** Entries at or below this rank are cold. A pass aims to free as many bytes as its cold entries take. */
  readonly coldRank: number;
  /** Entries above this rank are spared. Between it and `coldRank` lies `warmShare` of what is not cold. */
  readonly warmRank: number;
}

/** The part of a way to evict that follows the traffic, and keeps tables within the capacity. */
export interface Learning extends AccessObserver {
  readonly allocatedBytes: number;
  /** Called when the capacity has changed. */
  resize(): void;
  /** Gives back all its memory. */
  close(): void;
  /** What a snapshot should keep of a tenant, or with `undefined`, of all that have nothing of their own. */
  evidenceOf(tenant: Tenant | undefined): Evidence[];
  /** Takes in what `evidenceOf` gave in another cache. */
  resume(tenant: Tenant | undefined, evidence: readonly Evidence[]): void;
}
