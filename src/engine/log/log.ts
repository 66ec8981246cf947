/**
 * The log: records of every size, appended to a head segment. It knows nothing of keys or tenants.
 *
 * There are two heads. New records go to one, and records that survive a pass go to the other, which
 * keeps proven entries together and lets a worker fill its head while writes go on. A segment
 * returns to the pool the moment that its last record dies.
 */
import type { Budget } from './budget.js';
import { Memory } from './memory.js';
import { markDead, sizeOf } from './record.js';
import { SegmentPool } from './segment-pool.js';
import { type Address, addressOf, offsetOf, type Segment, segmentIdOf } from './segment.js';

/** The open end of the log that a record goes to. */
export interface Head {
  segment: Segment | undefined;
}

export class Log {
  readonly memory: Memory;
  readonly pool: SegmentPool;
  readonly head: Head = { segment: undefined };
  readonly survivorHead: Head = { segment: undefined };
  /** The full segments, oldest first. */
  readonly sealed = new Set<Segment>();
  /** No entry is to be discarded before this time. */
  earliestDiscardAt = Infinity;
  /** Told of each segment that fills. */
  onSeal: (segment: Segment) => void = () => {};

  constructor(
    readonly budget: Budget,
    isShared: boolean,
  ) {
    this.memory = new Memory(isShared);
    this.pool = new SegmentPool(budget, this.memory);
  }

  /** How much more the log may take. */
  get roomBytes(): number {
    return Math.min(this.budget.roomBytes, this.pool.addressableBytes);
  }

  segmentOf(address: Address): Segment {
    return this.pool.byId[segmentIdOf(address)]!;
  }

  viewOf(address: Address): DataView {
    return this.pool.views[segmentIdOf(address)]!;
  }

  bytesOf(address: Address): Buffer {
    return this.pool.buffers[segmentIdOf(address)]!;
  }

  /** Every segment that holds records. */
  segments(): Segment[] {
    const heads = [this.survivorHead.segment, this.head.segment];
    return [...this.sealed, ...heads.filter((segment) => segment !== undefined)];
  }

  fits(head: Head, sizeBytes: number): boolean {
    return head.segment !== undefined && head.segment.freeBytes >= sizeBytes;
  }

  /** Takes a new segment if it must. The caller has made sure that there is room for one. */
  append(head: Head, sizeBytes: number): Address {
    if (!this.fits(head, sizeBytes)) this.open(head, this.pool.take());
    const segment = head.segment!;
    return addressOf(segment.id, segment.claim(sizeBytes));
  }

  /** Makes `segment` the head, and seals the one before. */
  open(head: Head, segment: Segment): void {
    this.seal(head);
    this.sealed.delete(segment);
    segment.held = true;
    head.segment = segment;
  }

  seal(head: Head): void {
    const { segment } = head;
    if (segment === undefined) return;
    head.segment = undefined;
    this.onSeal(segment);
    this.shelve(segment);
  }

  sealHeads(): void {
    this.seal(this.head);
    this.seal(this.survivorHead);
  }

  /** Lets go of a held segment: to the pool if it is empty, and otherwise to the young end of the log. */
  shelve(segment: Segment): void {
    segment.held = segment.inPass = false;
    this.sealed.delete(segment);
    if (segment.liveRecords === 0) this.pool.give(segment);
    else this.sealed.add(segment);
  }

  free(address: Address): void {
    const segment = this.segmentOf(address);
    const at = offsetOf(address);
    markDead(segment.view, at);
    segment.liveBytes -= sizeOf(segment.view, at);
    if (--segment.liveRecords === 0 && !segment.held) this.shelve(segment);
  }

  /** No pass may be under way. Shared segments cannot be freed, so they keep their size if they can. */
  resize(capacityBytes: number): void {
    const { budget } = this;
    const { segmentBytes } = budget;
    budget.resize(capacityBytes, this.memory.isShared);
    if (budget.segmentBytes !== segmentBytes) this.sealHeads();
    this.pool.trim();
  }

  close(): void {
    this.head.segment = this.survivorHead.segment = undefined;
    this.sealed.clear();
    this.pool.close();
    this.memory.close();
  }

  /** Records that `segment` holds an entry of `footprintBytes` that is to be discarded at a time. */
  noteLifetime(segment: Segment, discardAt: number, footprintBytes: number): void {
    if (discardAt === Infinity) return;
    segment.mortalBytes += footprintBytes;
    segment.dueAt = Math.min(segment.dueAt, discardAt);
    segment.earliestDiscardAt = Math.min(segment.earliestDiscardAt, discardAt);
    this.earliestDiscardAt = Math.min(this.earliestDiscardAt, discardAt);
  }
}
