import { clamp } from '../../../support/numbers.js';
import type { Counters } from '../../tenants/tenant.js';
import { REAL_SIZE, SCALES } from './key-table.js';

/** One point of the result of `forecast()`. */
export interface ForecastPoint {
  /** An amount of memory: a capacity, or what a tenant holds. */
  bytes: number;
  /** The hit rate, from 0 to 1, that the reads so far would have had with it. */
  hitRate: number;
}

const MIN_READS = 1000;
const MIN_SAMPLED_READS = 50;

/** The reads of the cache or of a tenant from some moment on, and the hits of each simulated cache. */
export class Tally {
  private readonly hitsBefore: number;
  private readonly missesBefore: number;
  private readonly hitsBySize = SCALES.map(() => 0);
  private sampledReads = 0;
  private weight = 0;
  private weightedBytes = 0;

  constructor(
    private readonly counters: Counters,
    private readonly bitOf: (size: number) => number,
  ) {
    this.hitsBefore = counters.hits;
    this.missesBefore = counters.misses;
  }

  /** The mean of what was held at each read. */
  get meanBytes(): number {
    return this.weightedBytes / this.weight;
  }

  /** Counts a sampled read, which stands for `weight` reads. */
  count(presence: number, weight: number, heldBytes: number): void {
    this.sampledReads++;
    this.weight += weight;
    this.weightedBytes += weight * heldBytes;
    for (let size = 0; size < SCALES.length; size++) {
      if (presence & this.bitOf(size)) this.hitsBySize[size] += weight;
    }
  }

  points(realBytes: number): ForecastPoint[] {
    const { counters, hitsBySize } = this;
    const hits = counters.hits - this.hitsBefore;
    const reads = hits + counters.misses - this.missesBefore;
    if (reads < MIN_READS || this.sampledReads < MIN_SAMPLED_READS) return [];
    return SCALES.map((scale, size) => {
      // More memory is never shown to do worse: a dip is the sample's noise.
      const simulated =
        size < REAL_SIZE
          ? Math.min(...hitsBySize.slice(size, REAL_SIZE + 1))
          : Math.max(...hitsBySize.slice(REAL_SIZE, size + 1));
      const gain = simulated - hitsBySize[REAL_SIZE];
      return { bytes: Math.round(scale * realBytes), hitRate: clamp((hits + gain) / reads, 0, 1) };
    });
  }
}
