/**
 * Memory for dictionaries, which must each be in one piece: blocks in segments from the log's own pool. So
 * memory passes between entries and dictionaries by being reused, and other threads can already read it.
 *
 * A block goes in the first gap that fits. When gaps add up, the cleaner has the emptiest segment's blocks
 * moved to the others.
 */
import type { SegmentPool } from '../log/segment-pool.js';
import { type Address, addressOf, type Segment } from '../log/segment.js';

/** Gaps may add up to one segment, and this share of the blocks. */
const MAX_GAP_SHARE = 1 / 8;

export class Block<Owner> {
  slab!: Slab<Owner>;
  offset = 0;

  constructor(
    readonly owner: Owner,
    readonly sizeBytes: number,
  ) {}

  get address(): Address {
    return addressOf(this.slab.segment.id, this.offset);
  }

  /** A view of where it is now. */
  bytes(): Uint8Array {
    return new Uint8Array(this.slab.segment.buffer, this.offset, this.sizeBytes);
  }
}

/** A segment that holds blocks. */
class Slab<Owner> {
  /** In order of offset. */
  readonly blocks: Block<Owner>[] = [];
  usedBytes = 0;
  largestGapBytes: number;

  constructor(readonly segment: Segment) {
    this.largestGapBytes = segment.sizeBytes;
  }

  add(block: Block<Owner>): void {
    let index = 0;
    while (this.gapBefore(index) < block.sizeBytes) index++;
    block.slab = this;
    block.offset = this.endBefore(index);
    this.blocks.splice(index, 0, block);
    this.recount(block.sizeBytes);
  }

  remove(block: Block<Owner>): void {
    this.blocks.splice(this.blocks.indexOf(block), 1);
    this.recount(-block.sizeBytes);
  }

  private recount(changeBytes: number): void {
    this.usedBytes += changeBytes;
    this.largestGapBytes = 0;
    for (let index = 0; index <= this.blocks.length; index++)
      this.largestGapBytes = Math.max(this.largestGapBytes, this.gapBefore(index));
  }

  private gapBefore(index: number): number {
    const { blocks, segment } = this;
    const end = index < blocks.length ? blocks[index].offset : segment.sizeBytes;
    return end - this.endBefore(index);
  }

  private endBefore(index: number): number {
    return index === 0 ? 0 : this.blocks[index - 1].offset + this.blocks[index - 1].sizeBytes;
  }
}

export class Arena<Owner> {
  /** The total size of its segments. */
  sizeBytes = 0;
  private usedBytes = 0;
  private slabs: Slab<Owner>[] = [];
  /** The last try at compacting failed, and no block has been freed since. */
  private isStuck = false;

  constructor(
    private readonly pool: SegmentPool,
    /** Told that a block has moved, while its old place still holds its bytes. */
    private readonly onMove: (owner: Owner) => void,
  ) {}

  /** The most that allocating two blocks takes from the budget. */
  growthBytes(firstBytes: number, secondBytes: number): number {
    if (this.slabWithGap(firstBytes + secondBytes) !== undefined) return 0;
    const slabBytes = this.slabBytesFor(firstBytes);
    return slabBytes + (firstBytes + secondBytes <= slabBytes ? 0 : this.slabBytesFor(secondBytes));
  }

  /** The block is zeroed. `sizeBytes` is a multiple of four, and the caller has made room. */
  allocate(owner: Owner, sizeBytes: number): Block<Owner> {
    const block = new Block(owner, sizeBytes);
    (this.slabWithGap(sizeBytes) ?? this.addSlab(sizeBytes)).add(block);
    this.usedBytes += sizeBytes;
    block.bytes().fill(0);
    return block;
  }

  free(block: Block<Owner>): void {
    block.slab.remove(block);
    this.usedBytes -= block.sizeBytes;
    this.isStuck = false;
    this.dropIfEmpty(block.slab);
  }

  freeAll(): void {
    for (const { segment } of this.slabs) this.pool.give(segment);
    this.slabs = [];
    this.sizeBytes = this.usedBytes = 0;
  }

  /** Empties one segment, if gaps have added up. Returns whether it did. */
  compact(): boolean {
    const allowedBytes = this.pool.budget.segmentBytes + MAX_GAP_SHARE * this.usedBytes;
    if (this.isStuck || this.sizeBytes - this.usedBytes <= allowedBytes) return false;
    const emptiest = this.slabs.reduce((a, b) => (b.usedBytes < a.usedBytes ? b : a));
    this.isStuck = !this.evacuate(emptiest, false);
    return !this.isStuck;
  }

  /** Empties one segment that is too large since a shrink, if there is one. Returns whether there was. */
  shrink(): boolean {
    const oversized = this.slabs.find((slab) => this.isOversized(slab));
    return oversized !== undefined && this.evacuate(oversized, true);
  }

  private isOversized({ segment, blocks }: Slab<Owner>): boolean {
    return blocks.every((block) => this.slabBytesFor(block.sizeBytes) < segment.sizeBytes);
  }

  /** A block that is larger than a segment, as it can be in a cache of under 4 MiB, gets one of its own size. */
  private slabBytesFor(blockBytes: number): number {
    return Math.max(this.pool.budget.segmentBytes, blockBytes);
  }

  private evacuate(source: Slab<Owner>, mayGrow: boolean): boolean {
    for (const block of source.blocks.toSorted((a, b) => b.sizeBytes - a.sizeBytes)) {
      const target = this.slabWithGap(block.sizeBytes, source);
      if (target === undefined && !mayGrow) return false;
      const bytes = block.bytes();
      source.remove(block);
      (target ?? this.addSlab(block.sizeBytes)).add(block);
      block.bytes().set(bytes);
      this.onMove(block.owner);
    }
    this.dropIfEmpty(source);
    return true;
  }

  private slabWithGap(sizeBytes: number, other?: Slab<Owner>): Slab<Owner> | undefined {
    return this.slabs.find((slab) => slab.largestGapBytes >= sizeBytes && slab !== other);
  }

  private addSlab(blockBytes: number): Slab<Owner> {
    const slab = new Slab<Owner>(this.pool.take(this.slabBytesFor(blockBytes)));
    this.slabs.push(slab);
    this.sizeBytes += slab.segment.sizeBytes;
    return slab;
  }

  private dropIfEmpty(slab: Slab<Owner>): void {
    if (slab.blocks.length > 0) return;
    this.slabs.splice(this.slabs.indexOf(slab), 1);
    this.sizeBytes -= slab.segment.sizeBytes;
    this.pool.give(slab.segment);
  }
}
