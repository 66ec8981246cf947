/** Draws a few hundred entries from the whole log, each with a chance in proportion to its size. */
import * as record from '../log/record.js';
import { addressOf, offsetOf, SAMPLES_PER_SEGMENT, type Segment } from '../log/segment.js';
import type { Store } from '../store/store.js';
import { clamp } from '../../support/numbers.js';
import type { Random } from '../../support/random.js';
import type { Tenant } from '../tenants/tenant.js';
import type { Targets } from './targets.js';

const ENTRIES_PER_POINT = 128;
const MAX_POINTS = 256;
const DRAWS_PER_POINT = 4;
/** A tenant with fewer points than this is judged together with others that share its ranking. */
export const MIN_OWN_POINTS = 8;

/** A sampled entry. */
export interface Point {
  readonly tenant: Tenant;
  readonly segment: Segment;
  readonly lastAccess: number;
  readonly accesses: number;
  readonly sizeBytes: number;
  readonly rank: number;
}

interface Ranks {
  rank(tenant: Tenant, lastAccess: number, accesses: number, sizeBytes: number): number;
}

export class LogSampler {
  constructor(
    private readonly store: Store,
    private readonly targets: Targets,
    private readonly ranker: Ranks,
    private readonly random: Random,
  ) {}

  /** Draws from the tenants that are above their guarantees and that `isWanted` accepts. */
  draw(leastPoints: number, isWanted: (tenant: Tenant) => boolean = () => true): Point[] {
    const { store, random } = this;
    const { byId } = store.log.pool;
    const points: Point[] = [];
    const wanted = clamp(store.tenants.entries / ENTRIES_PER_POINT, leastPoints, MAX_POINTS);
    for (let draw = 0; draw < wanted * DRAWS_PER_POINT && points.length < wanted; draw++) {
      const segment = byId[random.below(byId.length)];
      const offset = segment?.sampleOffsets.at(random.below(SAMPLES_PER_SEGMENT));
      if (segment === undefined || offset === undefined) continue;
      if (record.flagsOf(segment.view, offset) & (record.DEAD | record.TAG)) continue;
      const entry = store.chunks.entryOf(addressOf(segment.id, offset));
      const tenant = store.ownerOf(entry);
      if (tenant.retired || !isWanted(tenant) || !this.targets.canLose(tenant)) continue;
      const view = store.log.viewOf(entry);
      const at = offsetOf(entry);
      const lastAccess = record.lastAccessOf(view, at);
      const accesses = record.accessesOf(view, at);
      const sizeBytes = record.footprintOf(view, at);
      const rank = this.ranker.rank(tenant, lastAccess, accesses, sizeBytes);
      points.push({ tenant, segment, lastAccess, accesses, sizeBytes, rank });
    }
    return points;
  }
}

/** Groups points, each group from its lowest rank up. */
export function groupBy<K>(points: readonly Point[], keyOf: (point: Point) => K): Map<K, Point[]> {
  const groups = new Map<K, Point[]>();
  for (const point of points) {
    const group = groups.get(keyOf(point));
    if (group === undefined) groups.set(keyOf(point), [point]);
    else group.push(point);
  }
  for (const group of groups.values()) group.sort((a, b) => a.rank - b.rank);
  return groups;
}

/** The item below which `share` of a sorted list lies. There is none for a share of 1. */
export function quantile<T>(sorted: readonly T[] | undefined, share: number): T | undefined {
  return sorted?.at(Math.floor(share * sorted.length));
}

/** Adds to `share` the part `shareOfRest` of what remains: `widen(0.2, 0.5)` is 0.6. */
export function widen(share: number, shareOfRest: number): number {
  return 1 - (1 - share) * (1 - shareOfRest);
}
