/**
 * Removes the entries that no read can return: expired, cleared or invalidated. It only marks them
 * dead, one segment at a time; passes compact what is left. On its way it also decompresses the entries
 * of unprofitable dictionaries.
 *
 * No queue of lifetimes is kept. Each segment knows when its first entry expires, and when it is
 * due: when a sixteenth of it may have. Sweeping what is due costs a bounded number of reads for each
 * entry removed, and bounds how much expired data the cleaner can mistake for live.
 */
import * as record from '../log/record.js';
import { addressOf, type Segment } from '../log/segment.js';
import type { Remover } from '../store/remover.js';
import type { Store } from '../store/store.js';
import type { Decompression } from './decompression.js';

const DUE_SHARE = 1 / 16;
/** Lifetimes are tallied in buckets that double in width, from 1 ms. */
const BUCKET_COUNT = 33;
const bucketBytes = new Float64Array(BUCKET_COUNT);
const bucketEarliest = new Float64Array(BUCKET_COUNT);

export class Sweeper {
  /** The segments that the present round has yet to sweep, the oldest last. */
  private round: Segment[] = [];
  private isRoundRequested = false;
  /** Told that a round is wanted. */
  onRequest: () => void = () => {};

  constructor(
    private readonly store: Store,
    private readonly remover: Remover,
    readonly decompression: Decompression,
  ) {
    store.log.onSeal = (segment) => {
      if (segment.mortalBytes > 0) this.forecast(segment, store.clock.poll());
      // An entry may have found no room in the last round, or been moved behind it.
      if (this.hasUnprofitable) this.requestRound();
    };
  }

  get isInRound(): boolean {
    return this.round.length > 0;
  }

  /** At least the bytes of the cleared and invalidated entries that are still in the log. */
  get disownedBytes(): number {
    const { retiredBytes, invalidBytes } = this.store.tenants;
    return retiredBytes + invalidBytes;
  }

  /** Whether there is work that could be in any segment. */
  get wantsFullRound(): boolean {
    return this.disownedBytes > 0 || (this.isRoundRequested && this.hasUnprofitable);
  }

  private get hasUnprofitable(): boolean {
    return (this.store.dictionaries?.unprofitableCount ?? 0) > 0;
  }

  /** Whether so much is disowned that the cleaner should sweep rather than evict. */
  get isMuchDisowned(): boolean {
    return this.disownedBytes > this.store.log.budget.capacityBytes * DUE_SHARE;
  }

  /** At least the bytes of the entries that have expired but are still counted. */
  unsweptBytes(now: number): number {
    const { log } = this.store;
    if (log.earliestDiscardAt > now) return 0;
    let bytes = 0;
    for (const { earliestDiscardAt, dueAt, mortalBytes, sizeBytes } of log.segments()) {
      if (earliestDiscardAt > now) continue;
      bytes += dueAt <= now ? mortalBytes : Math.min(mortalBytes, sizeBytes * DUE_SHARE);
    }
    return bytes;
  }

  requestRound(): void {
    this.isRoundRequested = true;
    this.onRequest();
  }

  /** Lines up every segment that may hold garbage, unless a round is under way. */
  startRound(now: number): void {
    const { log } = this.store;
    const isFull = this.wantsFullRound;
    if (this.isInRound || (!isFull && log.earliestDiscardAt > now)) return;
    this.isRoundRequested = false;
    const isSuspect = (segment: Segment): boolean => isFull || segment.earliestDiscardAt <= now;
    this.round = log.segments().filter(isSuspect).reverse();
    if (!this.isInRound) this.updateEarliest();
  }

  /** Goes on with the round until about `mostRecords` are read. Returns how many were. */
  continueRound(now: number, mostRecords: number): number {
    let records = 0;
    while (this.isInRound && records < mostRecords) {
      records += this.sweep(this.round.pop()!, now);
      if (!this.isInRound) this.updateEarliest();
    }
    return records;
  }

  /** Sweeps some of what must go before a live entry does. Returns whether more is left. */
  sweepUrgent(now: number, mostRecords: number): boolean {
    const { log } = this.store;
    if (this.isMuchDisowned) {
      this.startRound(now);
      this.continueRound(now, mostRecords);
      return true;
    }
    if (log.earliestDiscardAt > now) return false;
    let records = 0;
    for (const segment of log.segments()) {
      if (segment.dueAt > now) continue;
      if (records >= mostRecords) return true;
      records += this.sweep(segment, now);
    }
    this.updateEarliest();
    return false;
  }

  sweepAll(now: number): void {
    this.forgetRound();
    this.isRoundRequested = true;
    this.startRound(now);
    this.continueRound(now, Infinity);
  }

  forgetRound(): void {
    this.round = [];
  }

  /** Returns the number of records read. */
  private sweep(segment: Segment, now: number): number {
    const { store, remover } = this;
    const { id, view, liveRecords } = segment;
    const { hasUnprofitable } = this;
    if (segment.earliestDiscardAt > now && this.disownedBytes === 0 && !hasUnprofitable) return 1;
    // Removing the last record empties the segment, and may free its memory. That ends the loop.
    for (let at = 0, sizeBytes: number; at < segment.usedBytes; at += sizeBytes) {
      const flags = record.flagsOf(view, at);
      sizeBytes = record.sizeOf(view, at);
      if (flags & (record.DEAD | record.CHUNK | record.TAG)) continue;
      const entry = addressOf(id, at);
      if (remover.removeIfGarbage(store.ownerOf(entry), entry, now)) continue;
      if (hasUnprofitable && flags & record.COMPRESSED) this.decompression.visit(entry);
    }
    if (segment.mortalBytes > 0) this.forecast(segment, now);
    return liveRecords + 1;
  }

  /** Works out when a segment's first entry expires, and when it is due. */
  private forecast(segment: Segment, now: number): void {
    const { view, usedBytes } = segment;
    bucketBytes.fill(0);
    bucketEarliest.fill(Infinity);
    for (let at = 0; at < usedBytes; at += record.sizeOf(view, at)) {
      const discardAt = record.discardAtOf(view, at);
      if (discardAt === Infinity || record.isDead(view, at)) continue;
      const bucket = 32 - Math.clz32(Math.min(Math.max(discardAt - now, 0), 2 ** 32 - 1));
      bucketBytes[bucket] += record.footprintOf(view, at);
      if (discardAt < bucketEarliest[bucket]) bucketEarliest[bucket] = discardAt;
    }
    segment.mortalBytes = 0;
    segment.earliestDiscardAt = segment.dueAt = Infinity;
    for (let bucket = 0; bucket < BUCKET_COUNT; bucket++) {
      segment.mortalBytes += bucketBytes[bucket];
      segment.earliestDiscardAt = Math.min(segment.earliestDiscardAt, bucketEarliest[bucket]);
      if (segment.mortalBytes <= segment.sizeBytes * DUE_SHARE) continue;
      segment.dueAt = Math.min(segment.dueAt, bucketEarliest[bucket]);
    }
  }

  private updateEarliest(): void {
    const { log } = this.store;
    log.earliestDiscardAt = log
      .segments()
      .reduce((earliest, segment) => Math.min(earliest, segment.earliestDiscardAt), Infinity);
  }
}
