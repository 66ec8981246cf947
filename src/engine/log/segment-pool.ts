import { MiB } from '../../support/numbers.js';
import type { Budget } from './budget.js';
import { type Memory, sharedBytesFor } from './memory.js';
import { Segment, SEGMENT_ID_COUNT } from './segment.js';

/** Parked segments take no more than this many bytes, and no more than this share of the capacity. */
const MAX_PARKED_BYTES = 2 * MiB;
const MAX_PARKED_SHARE = 1 / 2;

/**
 * Allocates segments as the log fills, and keeps empty ones as spares while the budget has room for them.
 * Dictionaries, and the index of a shared cache, take their memory here too. Each segment is a buffer of
 * its own, so a shrink can give memory back one segment at a time.
 *
 * Releasing a shared segment frees nothing at once, and every other thread must be told. So a few that the
 * budget has no room for are parked: kept for reuse, outside the budget. That absorbs the swings of steady
 * traffic.
 */
export class SegmentPool {
  /** Every allocated segment, by id. */
  readonly byId: (Segment | undefined)[] = [];
  /** Their memory, by id. A read that skips the segment itself has one cache miss fewer to wait for. */
  readonly views: (DataView | undefined)[] = [];
  readonly buffers: (Buffer | undefined)[] = [];
  /** All the bytes of the segments that it has ever released. */
  releasedBytes = 0;
  spareBytes = 0;
  parkedBytes = 0;
  /** Told as a segment is allocated, and as its id falls free. */
  onChange: (id: number, buffer: ArrayBufferLike | undefined) => void = () => {};

  private readonly spares: Segment[] = [];
  /** Of any size, oldest first. */
  private readonly parked: Segment[] = [];
  private readonly unusedIds: number[] = [];

  constructor(
    readonly budget: Budget,
    readonly memory: Memory,
  ) {}

  /** The most that `take` can hand out before addresses run out. */
  get addressableBytes(): number {
    const ids = SEGMENT_ID_COUNT - this.byId.length + this.unusedIds.length + this.spares.length;
    return ids * this.budget.segmentBytes;
  }

  /** The caller has made sure that the budget has room. */
  take(sizeBytes = this.budget.segmentBytes): Segment {
    const spare = sizeBytes === this.budget.segmentBytes ? this.takeSpare() : undefined;
    const segment = spare ?? this.unpark(sizeBytes) ?? this.allocate(sizeBytes);
    segment.sizeBytes = sizeBytes;
    this.budget.usedBytes += sizeBytes;
    return segment;
  }

  give(segment: Segment): void {
    segment.reset();
    this.budget.usedBytes -= segment.sizeBytes;
    if (segment.mustNotBeReused) return this.release(segment);
    if (segment.sizeBytes === this.budget.segmentBytes) {
      this.spares.push(segment);
      this.spareBytes += segment.sizeBytes;
    } else {
      this.park(segment);
    }
    this.trim();
  }

  /** Lets go of the empty segments that no longer fit, now that the index has grown or the budget changed. */
  trim(): void {
    const { spares, parked, budget } = this;
    while (
      spares.length > 0 &&
      (this.spareBytes > budget.roomBytes || spares[0].sizeBytes !== budget.segmentBytes)
    ) {
      this.park(this.takeSpare()!);
    }
    const mostBytes = Math.min(MAX_PARKED_BYTES, MAX_PARKED_SHARE * budget.capacityBytes);
    while (this.parkedBytes > mostBytes) this.release(this.unpark(parked[0].sizeBytes)!);
  }

  close(): void {
    this.byId.length = this.views.length = this.buffers.length = 0;
    this.spares.length = this.parked.length = this.parkedBytes = 0;
  }

  private takeSpare(): Segment | undefined {
    const segment = this.spares.pop();
    this.spareBytes -= segment?.sizeBytes ?? 0;
    return segment;
  }

  /** A private segment is released instead. */
  private park(segment: Segment): void {
    if (!this.memory.isShared) return this.release(segment);
    segment.sizeBytes = segment.buffer.byteLength;
    this.parked.push(segment);
    this.parkedBytes += segment.sizeBytes;
  }

  private unpark(leastBytes: number): Segment | undefined {
    const sizeBytes = sharedBytesFor(leastBytes);
    const index = this.parked.findIndex((segment) => segment.sizeBytes === sizeBytes);
    if (index < 0) return undefined;
    this.parkedBytes -= sizeBytes;
    return this.parked.splice(index, 1)[0];
  }

  private allocate(sizeBytes: number): Segment {
    const { buffer } = this.memory.allocate(sizeBytes);
    const id = this.unusedIds.pop() ?? this.byId.length;
    const segment = (this.byId[id] = new Segment(id, buffer));
    this.views[id] = segment.view;
    this.buffers[id] = segment.bytes;
    this.onChange(id, buffer);
    return segment;
  }

  private release(segment: Segment): void {
    this.byId[segment.id] = this.views[segment.id] = this.buffers[segment.id] = undefined;
    this.unusedIds.push(segment.id);
    this.releasedBytes += segment.sizeBytes;
    this.onChange(segment.id, undefined);
    this.memory.free(segment);
  }
}
