/** How a capacity is cut up, and how much of it is left. */
import { clamp, KiB, MiB, powerOfTwoBelow } from '../../support/numbers.js';

const MAX_SEGMENT_BYTES = MiB;
const MIN_SEGMENTS = 32;
const MAX_SEGMENTS = 2048;
/**
 * A resize can keep the segment size if it is within this factor of the usual size, and gives at least this
 * many segments.
 */
const MAX_KEPT_FACTOR = 4;
const MIN_KEPT_SEGMENTS = 64;
/** Small caches have fewer segments, so that ordinary entries fit in one record and a pass is worth its set-up. */
const USUAL_COUNTS = [
  { below: MiB, count: 64 },
  { below: 8 * MiB, count: 128 },
  { below: 64 * MiB, count: 256 },
  { below: Infinity, count: 512 },
];

export class Budget {
  capacityBytes = 0;
  /** The size of new segments. After a resize, the log also holds segments of the earlier size. */
  segmentBytes = 0;
  /**
   * A larger entry is stored in chunks of this size. A record never spans segments, so this is also
   * the most that the end of a segment can waste.
   */
  maxRecordBytes = 0;
  /** The size at which a page of the index splits rather than doubles. */
  maxPageBytes = 0;
  /** Held back for the shadow queues and the cleaner's scratch, which are allocated on first use. */
  setAsideBytes = 0;
  /** Held back for what `adaptive()` learns, beyond what it borrows from the shadow queues. */
  learnerBytes = 0;
  /** Taken by the sample behind `forecast()`. */
  forecastBytes = 0;
  /** Taken by indexes, by segments in use, and by the objects that describe dictionaries. */
  usedBytes = 0;

  /** The largest capacity so far, and the size of its segments. */
  private largest = { capacityBytes: 0, segmentBytes: 0 };

  constructor(
    capacityBytes: number,
    private readonly wantedSegmentBytes?: number,
  ) {
    this.resize(capacityBytes);
  }

  /** What the log and the index may take in all. */
  get usableBytes(): number {
    return this.capacityBytes - this.setAsideBytes - this.learnerBytes - this.forecastBytes;
  }

  /** What they may still take. It is negative while the cache shrinks. */
  get roomBytes(): number {
    return this.usableBytes - this.usedBytes;
  }

  /** Shared segments cannot be freed, so `reusesSegments` prefers a size of which the cache has many already. */
  resize(capacityBytes: number, reusesSegments = false): void {
    const known = reusesSegments ? [this.largest.segmentBytes, this.segmentBytes] : [];
    const segmentBytes =
      known.find((bytes) => this.canKeep(bytes, capacityBytes)) ??
      this.segmentBytesFor(capacityBytes);
    if (capacityBytes >= this.largest.capacityBytes) this.largest = { capacityBytes, segmentBytes };
    this.capacityBytes = capacityBytes;
    this.segmentBytes = segmentBytes;
    this.maxRecordBytes = clamp(segmentBytes / (segmentBytes < 64 * KiB ? 16 : 32), 128, 16 * KiB);
    this.maxPageBytes = clamp(powerOfTwoBelow(capacityBytes / 512), 512, 256 * KiB);
  }

  private canKeep(segmentBytes: number, capacityBytes: number): boolean {
    const count = capacityBytes / segmentBytes;
    const factor = segmentBytes / this.segmentBytesFor(capacityBytes);
    const isNear = Math.max(factor, 1 / factor) <= MAX_KEPT_FACTOR;
    return isNear && count >= MIN_KEPT_SEGMENTS && count <= MAX_SEGMENTS;
  }

  private segmentBytesFor(capacityBytes: number): number {
    const usualBytes =
      capacityBytes / USUAL_COUNTS.find(({ below }) => capacityBytes < below)!.count;
    const wantedBytes = this.wantedSegmentBytes ? this.wantedSegmentBytes * Math.SQRT2 : usualBytes;
    const leastBytes = (2 * capacityBytes - 1) / MAX_SEGMENTS;
    const fittingBytes = clamp(wantedBytes, leastBytes, capacityBytes / MIN_SEGMENTS);
    return Math.min(powerOfTwoBelow(fittingBytes), MAX_SEGMENT_BYTES);
  }
}
