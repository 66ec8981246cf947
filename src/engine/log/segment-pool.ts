import type { Budget } from './budget.js';
import type { Memory } from './memory.js';
import { Segment, SEGMENT_ID_COUNT } from './segment.js';

/**
 * Allocates segments as the log fills, and keeps empty ones for reuse while the budget has room for
 * them. Each segment is a slab of its own, so memory can pass to the index, or back to the system,
 * one segment at a time.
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
  /** Told as a segment or side buffer is allocated, and as its id falls free. */
  onChange: (id: number, buffer: ArrayBufferLike | undefined) => void = () => {};

  private readonly spares: Segment[] = [];
  private readonly unusedIds: number[] = [];
  private readonly sideBuffers = new Map<number, ArrayBufferLike>();

  constructor(
    readonly budget: Budget,
    readonly memory: Memory,
  ) {}

  readonly allocateBuffer = (bytes: number): ArrayBufferLike =>
    this.memory.isShared ? new SharedArrayBuffer(bytes) : new ArrayBuffer(bytes);

  /** The most that `take` can hand out before addresses run out. */
  get addressableBytes(): number {
    const ids = SEGMENT_ID_COUNT - this.byId.length + this.unusedIds.length + this.spares.length;
    return ids * this.budget.segmentBytes;
  }

  /** The caller has made sure that the budget has room. */
  take(sizeBytes = this.budget.segmentBytes): Segment {
    let segment = sizeBytes === this.budget.segmentBytes ? this.spares.pop() : undefined;
    if (segment === undefined) segment = this.allocate(sizeBytes);
    else this.spareBytes -= segment.sizeBytes;
    this.budget.usedBytes += segment.sizeBytes;
    return segment;
  }

  give(segment: Segment): void {
    segment.reset();
    this.budget.usedBytes -= segment.sizeBytes;
    if (segment.mustNotBeReused || segment.sizeBytes !== this.budget.segmentBytes) {
      this.release(segment);
    } else {
      this.spares.push(segment);
      this.spareBytes += segment.sizeBytes;
      this.trim();
    }
  }

  /** Lets go of the spares that no longer fit, now that the index has grown or the budget changed. */
  trim(): void {
    const { spares, budget } = this;
    while (
      spares.length > 0 &&
      (this.spareBytes > budget.roomBytes || spares[0].sizeBytes !== budget.segmentBytes)
    ) {
      const segment = spares.pop()!;
      this.spareBytes -= segment.sizeBytes;
      this.release(segment);
    }
  }

  /** Keeps, replaces or drops memory outside the log that a read may need. Its id is negative. */
  setSideBuffer(id: number, buffer: ArrayBufferLike | undefined): void {
    this.releasedBytes += this.sideBuffers.get(id)?.byteLength ?? 0;
    if (buffer === undefined) this.sideBuffers.delete(id);
    else this.sideBuffers.set(id, buffer);
    this.onChange(id, buffer);
  }

  /** The memory of every segment and side buffer, with its id. */
  allBuffers(): [id: number, buffer: ArrayBufferLike][] {
    const all = [...this.sideBuffers];
    for (const segment of this.byId) if (segment) all.push([segment.id, segment.buffer]);
    return all;
  }

  close(): void {
    this.sideBuffers.clear();
    this.byId.length = this.views.length = this.buffers.length = this.spares.length = 0;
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
