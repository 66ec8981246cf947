/**
 * What is known of when a tenant's entries are read again, and what that makes them worth. The idea
 * is that of LHD (Beckmann, Chen and Cidon, NSDI 2018).
 *
 * The hazard of a class at an age is the reads that came at that age, over the ticks spent waiting
 * there. An entry's yield is the most hits for each tick that holding it can be expected to earn,
 * over all the times for which it might be held: a Gittins index. So an entry of a loop is worth
 * keeping though it will not be read for a long while, and one of a scan is not.
 *
 * Evidence comes slowly to any one class, and the past can stop predicting at once, as when the hot
 * set jumps. So each band of age also has a trend: the reads that came lately, in all classes, over
 * those that the hazards predicted. When old entries die together, their bands' trends fall within a
 * few dozen sampled reads, and they leave first, as under LRU.
 *
 * Popularity can also last. Then age says little, and much of the difference between old bands is noise,
 * or the prior's doing. So a profile measures how fast its old entries fade, as the power of age by which
 * their hazards fall. The nearer that is to 0, the more each hazard is drawn to its class's mean.
 */
import { freeBuffer } from '../../../support/free-buffer.js';
import { clamp } from '../../../support/numbers.js';
import { BAND_STARTS, bandOf, CLASS_COUNT, CLASS_STARTS, classOf } from './bands.js';

/** With no evidence, an entry's hazard is this over its age: LRU, with favour to those often read. */
const PRIORS = CLASS_STARTS.map((accesses) => 0.3 * (accesses - 0.7) ** 0.7);
/** The prior counts for as much as this many reads. With fewer, chance tells equal tenants apart. */
const PRIOR_READS = 3;
/** A hazard is known well enough from this many reads, so older ones are forgotten. */
const HAZARD_READS = 200;
/** A trend rests on this many reads, seen or predicted, and is drawn towards 1 by a few more. */
const TREND_READS = 32;
const TREND_PRIOR_READS = 6;
const TREND_KEPT = 0.8;

/** With no evidence, hazards fall as 1 / age. That counts for about as much as this many reads. */
const FADING_PRIOR_READS = 16;
/** A class's mean hazard is drawn towards that of all classes, scaled by its accesses, by this many reads. */
const MEAN_PRIOR_READS = 4;
/** How often each class is read where popularity lasts, relative to the others. */
const POPULARITIES = CLASS_STARTS.map((accesses) => accesses - 0.5);
/** A hazard that rests on this many reads of its own is drawn to the mean half as much. */
const SURE_READS = 100;
/** Age always keeps some of its say, so that a change in the traffic still shows in the yields. */
const MAX_MEAN_WEIGHT = 0.6;

const MIDDLES = BAND_STARTS.subarray(1).map((end, band) => (BAND_STARTS[band] + end) / 2);
const LOG_MIDDLES = MIDDLES.map(Math.log);

/** Scratch for `tabulate`: a stack of runs of bands, with the hits and ticks to expect of an entry in each. */
const runHits = new Float64Array(MIDDLES.length);
const runTicks = new Float64Array(MIDDLES.length);

/** The reads and waiting seen in one class and band, named by where they start. A snapshot keeps this. */
export interface Evidence {
  readonly accesses: number;
  readonly ageTicks: number;
  readonly reads: number;
  readonly waitedTicks: number;
}

export class Profile {
  /** By class, then band. */
  private readonly reads: Float32Array;
  private readonly waitedTicks: Float32Array;
  private readonly yields: Float32Array;
  /** By band. */
  private readonly recentReads: Float32Array;
  private readonly predictedReads: Float32Array;
  private isStale = true;

  static bytesFor(bands: number): number {
    return (3 * CLASS_COUNT + 2) * bands * Float32Array.BYTES_PER_ELEMENT;
  }

  /** `oldAge` gives the age from which entries are at risk of eviction. */
  constructor(
    private readonly bands: number,
    private readonly oldAge: () => number,
  ) {
    const all = new Float32Array(Profile.bytesFor(bands) / Float32Array.BYTES_PER_ELEMENT);
    const cells = CLASS_COUNT * bands;
    this.reads = all.subarray(0, cells);
    this.waitedTicks = all.subarray(cells, 2 * cells);
    this.yields = all.subarray(2 * cells, 3 * cells);
    this.recentReads = all.subarray(3 * cells, 3 * cells + bands);
    this.predictedReads = all.subarray(3 * cells + bands);
  }

  free(): void {
    freeBuffer(this.reads.buffer);
  }

  /** Replaces all that it knows with the part `kept` of another profile's evidence. */
  inherit(source: Profile, kept: number): this {
    for (const column of [this.reads, this.waitedTicks, this.recentReads, this.predictedReads])
      column.fill(0);
    for (let entryClass = 0; entryClass < CLASS_COUNT; entryClass++) {
      for (let band = 0; band < Math.min(this.bands, source.bands); band++) {
        const [from, to] = [entryClass * source.bands + band, entryClass * this.bands + band];
        this.reads[to] = kept * source.reads[from];
        this.waitedTicks[to] = kept * source.waitedTicks[from];
      }
    }
    this.isStale = true;
    return this;
  }

  evidence(): Evidence[] {
    return Array.from(this.reads, (reads, cell) => ({
      accesses: CLASS_STARTS[Math.floor(cell / this.bands)],
      ageTicks: BAND_STARTS[cell % this.bands],
      reads,
      waitedTicks: this.waitedTicks[cell],
    })).filter(({ reads, waitedTicks }) => reads + waitedTicks > 0);
  }

  add(evidence: readonly Evidence[]): void {
    for (const { accesses, ageTicks, reads, waitedTicks } of evidence) {
      if (ageTicks >= BAND_STARTS[this.bands]) continue;
      const cell = classOf(accesses) * this.bands + bandOf(ageTicks);
      this.reads[cell] += reads;
      this.waitedTicks[cell] += waitedTicks;
    }
    this.isStale = true;
  }

  noteRead(entryClass: number, age: number): void {
    const band = bandOf(age);
    this.reads[entryClass * this.bands + band]++;
    this.recentReads[band]++;
  }

  noteWait(entryClass: number, age: number, ticks: number): void {
    const band = bandOf(age);
    this.waitedTicks[entryClass * this.bands + band] += ticks;
    this.predictedReads[band] += ticks * this.hazard(entryClass, band);
  }

  /** Keeps at most the part `kept` of the evidence, and has the yields worked out again. */
  fade(kept: number): void {
    const { reads, waitedTicks, recentReads, predictedReads } = this;
    for (let cell = 0; cell < reads.length; cell++) {
      const factor = Math.min(kept, HAZARD_READS / reads[cell]);
      reads[cell] *= factor;
      waitedTicks[cell] *= factor;
    }
    for (let band = 0; band < this.bands; band++) {
      const evidence = Math.max(recentReads[band], predictedReads[band]);
      const factor = Math.min(TREND_KEPT, TREND_READS / evidence);
      recentReads[band] *= factor;
      predictedReads[band] *= factor;
    }
    this.isStale = true;
  }

  /** The hits for each tick that holding an entry can earn. */
  yieldOf(entryClass: number, age: number): number {
    const { yields, bands } = this;
    if (this.isStale) this.tabulate();
    const row = entryClass * bands;
    const last = bands - 1;
    if (age >= MIDDLES[last]) return (yields[row + last] * MIDDLES[last]) / age;
    if (age <= MIDDLES[0]) return yields[row];
    const band = bandOf(age);
    const below = age < MIDDLES[band] ? band - 1 : band;
    const part = (age - MIDDLES[below]) / (MIDDLES[below + 1] - MIDDLES[below]);
    return yields[row + below] + part * (yields[row + below + 1] - yields[row + below]);
  }

  private hazard(entryClass: number, band: number): number {
    const cell = entryClass * this.bands + band;
    const priorTicks = (PRIOR_READS * MIDDLES[band]) / PRIORS[entryClass];
    return (this.reads[cell] + PRIOR_READS) / (this.waitedTicks[cell] + priorTicks);
  }

  private trend(band: number): number {
    const { recentReads, predictedReads } = this;
    return (recentReads[band] + TREND_PRIOR_READS) / (predictedReads[band] + TREND_PRIOR_READS);
  }

  /** Sums a class's evidence from a band on: plain, and weighted by the logarithm of age and by its square. */
  private sumsOf(entryClass: number, fromBand: number): Sums {
    const sums = { reads: 0, readLogs: 0, ticks: 0, tickLogs: 0, tickLogSquares: 0 };
    for (let band = fromBand; band < this.bands; band++) {
      const cell = entryClass * this.bands + band;
      const [reads, ticks, log] = [this.reads[cell], this.waitedTicks[cell], LOG_MIDDLES[band]];
      sums.reads += reads;
      sums.readLogs += reads * log;
      sums.ticks += ticks;
      sums.tickLogs += ticks * log;
      sums.tickLogSquares += ticks * log * log;
    }
    return sums;
  }

  /** Works out the yields, from the oldest band down. An entry is held into each later run that yields more. */
  private tabulate(): void {
    this.isStale = false;
    const oldBand = bandOf(Math.min(this.oldAge(), MIDDLES[this.bands - 1]));
    const oldSums = CLASS_STARTS.map((_, entryClass) => this.sumsOf(entryClass, oldBand));
    const means = meanHazards(oldSums, MIDDLES[oldBand]);
    const meanWeight = clamp(1 - Math.abs(fadingOf(oldSums)), 0, MAX_MEAN_WEIGHT);
    for (let entryClass = 0; entryClass < CLASS_COUNT; entryClass++) {
      for (let band = this.bands - 1, runs = 0; band >= 0; band--) {
        const own = this.hazard(entryClass, band);
        const doubt = SURE_READS / (SURE_READS + this.reads[entryClass * this.bands + band]);
        const hazard = own * (means[entryClass] / own) ** (meanWeight * doubt) * this.trend(band);
        let hits = -Math.expm1(-hazard * (BAND_STARTS[band + 1] - BAND_STARTS[band]));
        let ticks = hits / hazard;
        while (runs > 0 && runHits[runs - 1] * ticks > hits * runTicks[runs - 1]) {
          const unread = 1 - hits;
          hits += unread * runHits[--runs];
          ticks += unread * runTicks[runs];
        }
        runHits[runs] = hits;
        runTicks[runs++] = ticks;
        this.yields[entryClass * this.bands + band] = hits / ticks;
      }
    }
  }
}

interface Sums {
  readonly reads: number;
  readonly readLogs: number;
  readonly ticks: number;
  readonly tickLogs: number;
  readonly tickLogSquares: number;
}

/**
 * Estimates b in `hazard ∝ age ** -b`, with a level for each class: one Newton step of a Poisson regression,
 * from b = 0. It compares the ages at which reads came with the ages at which entries waited.
 */
function fadingOf(classes: readonly Sums[]): number {
  let score = FADING_PRIOR_READS;
  let information = FADING_PRIOR_READS;
  for (const { reads, readLogs, ticks, tickLogs, tickLogSquares } of classes) {
    if (ticks === 0) continue;
    const meanLog = tickLogs / ticks;
    score += reads * meanLog - readLogs;
    information += reads * Math.max(0, tickLogSquares / ticks - meanLog ** 2);
  }
  return score / information;
}

/** The hazard of each class, if age made no difference. With no evidence, it is about the prior's at `age`. */
function meanHazards(classes: readonly Sums[], age: number): number[] {
  let allReads = PRIOR_READS;
  let allTicks = (PRIOR_READS * age * POPULARITIES[0]) / PRIORS[0];
  classes.forEach(({ reads, ticks }, entryClass) => {
    allReads += reads;
    allTicks += ticks * POPULARITIES[entryClass];
  });
  return classes.map(({ reads, ticks }, entryClass) => {
    const pooled = (POPULARITIES[entryClass] * allReads) / allTicks;
    return (reads + MEAN_PRIOR_READS) / (ticks + MEAN_PRIOR_READS / pooled);
  });
}
