/**
 * Removes the entries that no read can return: expired, cleared or invalidated. It only marks them
 * dead, one segment at a time; passes compact what is left. On its way it shows compression the
 * entries that it may want to store plain.
 *
 * No queue of lifetimes is kept. Each segment knows when its first entry expires, and when it is due, which is
 * once a sixteenth of it may have expired. Sweeping what is due costs a bounded number of reads for each entry
 * removed, and bounds how much expired data the cleaner can mistake for live.
 */
import * as record from '../log/record.js';
import { addressOf, type Segment } from '../log/segment.js';
import type { Remover } from '../store/remover.js';
import type { Store } from '../store/store.js';

/** The work of one step of sweeping, in records read. */
export const SWEEP_STEP_RECORDS = 4096;
/** The work counted for a slow record: one that is decompressed, or a tenant's last, whose removal makes it leave. */
const SLOW_RECORD_WORK = 32;
const DUE_SHARE = 1 / 16;
/** Lifetimes are tallied in buckets that double in width, from 1 ms. */
const BUCKET_COUNT = 33;
const bucketBytes = new Float64Array(BUCKET_COUNT);
const bucketEarliest = new Float64Array(BUCKET_COUNT);

export class Sweeper {
  /** The segments that the present round has yet to sweep, the oldest last. */
  private round: Segment[] = [];
  /** Where the last step stopped in the round's next segment. It holds until the segment is reset. */
  private stoppedAt = 0;
  private resetsWhenStopped = 0;
  private isRoundRequested = false;
  /** Told that a round is wanted. */
  onRequest: () => void = () => {};
  /** The work done so far, in records read. */
  work = 0;

  constructor(
    private readonly store: Store,
    private readonly remover: Remover,
  ) {
    store.log.onSeal = (segment) => {
      if (segment.mortalBytes > 0) this.updateDue(segment, store.clock.poll());
      // The last round may have had no room to decompress an entry, or a pass may have moved one out of its way.
      if (this.hasUnprofitable) this.requestRound();
    };
  }

  get isInRound(): boolean {
    return this.round.length > 0;
  }

  /** An upper bound on the bytes of the cleared and invalidated entries that are still in the log. */
  get disownedBytes(): number {
    const { retiredBytes, invalidBytes } = this.store.tenants;
    return retiredBytes + invalidBytes;
  }

  /** Whether there is work that could be in any segment. */
  get wantsFullRound(): boolean {
    return this.disownedBytes > 0 || (this.isRoundRequested && this.hasUnprofitable);
  }

  private get hasUnprofitable(): boolean {
    return this.store.compression?.wantsSweep ?? false;
  }

  /** Whether so much is disowned that the cleaner should sweep rather than evict. */
  get isMuchDisowned(): boolean {
    return this.disownedBytes > this.store.log.budget.capacityBytes * DUE_SHARE;
  }

  /** An upper bound on the bytes of the entries that have expired but are still counted. */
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
    this.stoppedAt = 0;
    if (!this.isInRound) this.updateEarliest();
  }

  /**
   * Goes on with the round for about `mostWork`. With `mayOverdraw`, decompressing an entry may exceed the
   * budget.
   */
  continueRound(now: number, mostWork: number, mayOverdraw = false): void {
    const { round } = this;
    for (const endWork = this.work + mostWork; this.isInRound && this.work < endWork;) {
      const segment = round.at(-1)!;
      const from = segment.resets === this.resetsWhenStopped ? this.stoppedAt : 0;
      this.stoppedAt = this.sweep(segment, from, now, endWork, mayOverdraw);
      this.resetsWhenStopped = segment.resets;
      if (this.stoppedAt > 0) return;
      round.pop();
      if (!this.isInRound) this.updateEarliest();
    }
  }

  /** Sweeps some of the garbage that must be removed before anything is evicted. Returns whether more is left. */
  sweepUrgent(now: number): boolean {
    const { log } = this.store;
    if (this.isMuchDisowned) {
      this.step(now, SWEEP_STEP_RECORDS);
      return true;
    }
    if (log.earliestDiscardAt > now) return false;
    const endWork = this.work + SWEEP_STEP_RECORDS;
    for (const segment of log.segments()) {
      if (segment.dueAt > now) continue;
      if (this.work >= endWork) return true;
      this.sweep(segment, 0, now, Infinity, false);
    }
    this.updateEarliest();
    return false;
  }

  /** Goes on with the round, or with a new one, for about `mostWork`. */
  step(now: number, mostWork: number): void {
    this.startRound(now);
    this.continueRound(now, mostWork);
  }

  /** Replaces any round under way with one that misses nothing. */
  restartRound(now: number): void {
    this.forgetRound();
    this.isRoundRequested = true;
    this.startRound(now);
  }

  sweepAll(now: number): void {
    this.restartRound(now);
    this.continueRound(now, Infinity);
  }

  forgetRound(): void {
    this.round = [];
  }

  /** Sweeps from an offset until `work` reaches `endWork`. Returns the offset to go on from, or 0 if it is done. */
  private sweep(
    segment: Segment,
    from: number,
    now: number,
    endWork: number,
    mayOverdraw: boolean,
  ): number {
    const { store, remover, hasUnprofitable } = this;
    const { id, view, resets } = segment;
    this.work++;
    if (segment.earliestDiscardAt > now && this.disownedBytes === 0 && !hasUnprofitable) return 0;
    // Removing the last record resets the segment, and may free its memory.
    for (let at = from, sizeBytes: number; at < segment.usedBytes; at += sizeBytes) {
      if (segment.resets !== resets) break;
      if (this.work >= endWork && at > from) return at;
      const flags = record.flagsOf(view, at);
      sizeBytes = record.sizeOf(view, at);
      if (flags & record.DEAD) continue;
      this.work++;
      if (flags & (record.CHUNK | record.TAG)) continue;
      const entry = addressOf(id, at);
      const tenant = store.ownerOf(entry);
      const isSlow = remover.removeIfGarbage(tenant, entry, now)
        ? tenant.entries === 0 && !tenant.retired
        : hasUnprofitable &&
          flags & record.COMPRESSED &&
          store.compression!.sweep(entry, mayOverdraw);
      if (isSlow) this.work += SLOW_RECORD_WORK;
    }
    if (segment.mortalBytes > 0) this.updateDue(segment, now);
    return 0;
  }

  /** Works out when a segment's first entry expires, and when it is due. */
  private updateDue(segment: Segment, now: number): void {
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
