/**
 * Decides what the next pass does, and to which segments.
 *
 * Dead space comes first: segments with enough of it are compacted, and nothing is evicted. Otherwise
 * the sources are chosen in turn for their cold entries and for their age. Because guarantees hold, a pass may
 * free nothing. Each such pass raises the urgency of the next, so room is made in bounded time if it can be at
 * all.
 */
import { MAX_URGENCY } from '../arbiter/candidate-selector.js';
import type { Thresholds } from '../arbiter/thresholds.js';
import type { Segment } from '../log/segment.js';
import type { Store } from '../store/store.js';
import type { PassOutcome, PassPlan } from './pass.js';
import type { Sweeper } from './sweeper.js';

/** Nothing is evicted while live entries take less of the capacity than this. */
const EVICTION_THRESHOLD = 0.7;
/** A segment with this much unused is compacted first, since that copies no more than evicting would. */
const SPARSE_SHARE = 1 / 5;
/** With eviction ruled out, a segment is compacted for this much. */
const SLIGHTLY_SPARSE_SHARE = 1 / 16;
/** A pass that gains less than this share of what it scans is barren. */
const BARREN_SHARE = 1 / 64;
/** The segments in a pass, by the share of all accesses that are writes. */
const WIDTHS = [
  { maxWriteShare: 0.05, segments: 16 },
  { maxWriteShare: 0.5, segments: 8 },
  { maxWriteShare: Infinity, segments: 4 },
];

export class Planner {
  /** The paper's n. */
  segmentsPerPass: number;
  /** How many passes in a row were barren. */
  barrenPasses = 0;
  /** The bytes scanned since a pass last gained anything at all. */
  futileBytes = 0;

  /** A source whose entries were too many to rank in one pass. The next takes it first. */
  private unfinished: Segment | undefined = undefined;
  /** Counts the sources chosen for eviction, so that cold and old segments take turns. */
  private turn = 0;
  private writeShare = 0.25;
  private lastTick = 0;
  private lastSets = 0;

  constructor(
    private readonly store: Store,
    private readonly thresholds: Thresholds,
    private readonly sweeper: Sweeper,
    readonly fixedSegmentsPerPass: number | undefined,
  ) {
    this.segmentsPerPass = this.widthForWriteShare();
  }

  /** Compacts the sparsest segments, if there are any worth it. */
  planCompaction(maxRows: number, isOnlyWay: boolean): PassPlan | undefined {
    const share = isOnlyWay ? SLIGHTLY_SPARSE_SHARE : SPARSE_SHARE;
    if (this.unfinished !== undefined && !isOnlyWay) return undefined;
    const sparse: Segment[] = [];
    for (const segment of this.store.log.sealed) {
      const isPacked = segment.liveBytes === segment.usedBytes;
      const unusedShare = 1 - segment.liveBytes / segment.sizeBytes;
      if (unusedShare >= (isPacked ? SPARSE_SHARE : share)) sparse.push(segment);
    }
    sparse.sort((a, b) => a.liveBytes / a.sizeBytes - b.liveBytes / b.sizeBytes);
    return this.planMove(sparse, maxRows);
  }

  /** Moves the first few of `segments`, and evicts nothing. */
  planMove(segments: readonly Segment[], maxRows: number): PassPlan | undefined {
    let i = 0;
    const sources = this.gather(() => segments[i++], maxRows);
    if (sources.length === 0) return undefined;
    const allowanceBytes = (): number => 0;
    return { sources, leastBytes: 0, mostBytes: 0, urgency: 0, thorough: true, allowanceBytes };
  }

  /** With `isLastResort`, it evicts even below EVICTION_THRESHOLD. */
  planEviction(maxRows: number, now: number, isLastResort: boolean): PassPlan | undefined {
    const { log } = this.store;
    const first = this.unfinished === undefined ? [] : [this.unfinished];
    this.unfinished = undefined;
    const allowanceBytes = (at: number): number => (isLastResort ? Infinity : this.allowance(at));
    const mostBytes = allowanceBytes(now);
    if (mostBytes <= 0) return undefined;
    this.adaptWidth();
    const overShare = Math.max(0, -log.budget.roomBytes / log.budget.usedBytes);
    const { coldSegments, sourcesPerOldest } = this.thresholds.tuning;
    const coldShare = coldSegments / (this.segmentsPerPass + 1);
    this.thresholds.beforePass(1 - (1 - coldShare) * (1 - overShare));

    const byAge = log.sealed.values();
    const sources = this.gather(() => {
      if (first.length > 0) return first.pop();
      const takesCold = ++this.turn % sourcesPerOldest !== 0;
      return (takesCold ? this.thresholds.nextColdSegment() : undefined) ?? byAge.next().value;
    }, maxRows);
    if (sources.length === 0) return undefined;

    // As in the paper, n segments are to become n - 1, and dead space counts towards that.
    let leastBytes = 0;
    for (const { sizeBytes, usedBytes, liveBytes } of sources) {
      leastBytes += sizeBytes / this.segmentsPerPass - (usedBytes - liveBytes);
    }
    const urgency = Math.min(this.barrenPasses, MAX_URGENCY);
    const thorough = this.futileBytes > log.budget.usedBytes;
    return { sources, leastBytes, mostBytes, urgency, thorough, allowanceBytes };
  }

  learn(plan: PassPlan, { rowCount, scannedBytes, gainedBytes, isCutShort }: PassOutcome): void {
    this.futileBytes = gainedBytes > 0 ? 0 : this.futileBytes + scannedBytes;
    this.thresholds.afterPass(plan.sources, rowCount);
    if (plan.mostBytes === 0) return;
    const last = plan.sources.at(-1)!;
    if (isCutShort && this.store.log.sealed.has(last)) this.unfinished = last;
    this.barrenPasses = gainedBytes > scannedBytes * BARREN_SHARE ? 0 : this.barrenPasses + 1;
    if (this.barrenPasses > 0 && this.barrenPasses <= MAX_URGENCY) this.thresholds.expire();
  }

  /** The bytes that can be evicted before live entries, not counting possible garbage, fall below the threshold. */
  allowance(now: number): number {
    const { tenants, log } = this.store;
    const liveBytes = tenants.bytes - tenants.invalidBytes - this.sweeper.unsweptBytes(now);
    return liveBytes - EVICTION_THRESHOLD * log.budget.capacityBytes;
  }

  /** Takes sealed segments from `next`, up to the width of a pass and the rows of the table. */
  private gather(next: () => Segment | undefined, maxRows: number): Segment[] {
    const sources: Segment[] = [];
    let rows = 0;
    while (sources.length < this.segmentsPerPass) {
      const { turn } = this;
      const segment = next();
      if (segment === undefined) break;
      if (sources.includes(segment) || !this.store.log.sealed.has(segment)) continue;
      rows += segment.liveRecords;
      if (rows >= maxRows && sources.length > 0) {
        this.turn = turn;
        break;
      }
      sources.push(segment);
    }
    return sources;
  }

  /** Wide passes evict more exactly, but copy more for each write. So the more writes, the narrower. */
  private adaptWidth(): void {
    const { clock, tenants } = this.store;
    if (clock.tick > this.lastTick) {
      const share = (tenants.totals.sets - this.lastSets) / (clock.tick - this.lastTick);
      this.writeShare += (share - this.writeShare) / 4;
    }
    this.lastTick = clock.tick;
    this.lastSets = tenants.totals.sets;
    this.segmentsPerPass = this.widthForWriteShare();
  }

  private widthForWriteShare(): number {
    const { segments } = WIDTHS.find(({ maxWriteShare }) => this.writeShare <= maxWriteShare)!;
    const { capacityBytes, segmentBytes } = this.store.log.budget;
    const widest = Math.max(4, Math.floor(capacityBytes / segmentBytes / 16));
    return this.fixedSegmentsPerPass ?? Math.min(segments, widest);
  }
}
