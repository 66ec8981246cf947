/**
 * The second half of a pass: moves the records that are still live to the survivor head.
 *
 * Each source returns to the pool as it drains, and can hold the next one's survivors. If there is no segment
 * to start with, the first source is compacted in place and becomes the head. A pass therefore needs
 * no spare segment, and cannot get stuck.
 */
import type { Limiter } from '../arbiter/limiter.js';
import { COPIED, type PassTable, PREFETCH_ROWS } from '../arbiter/pass-table.js';
import * as record from '../log/record.js';
import { type Address, addressOf, offsetOf, type Segment } from '../log/segment.js';
import type { Store } from '../store/store.js';
import type { CopyJob } from './jobs.js';

/** The records whose links or counts change without a new access. */
const ALWAYS_REFRESHED = record.CHUNK | record.CHUNKED | record.TAG;

/** A source, and those of its rows that have yet to move. */
export interface Span {
  readonly segment: Segment;
  fromRow: number;
  readonly toRow: number;
}

export class Relocation {
  movedBytes = 0;

  constructor(
    private readonly store: Store,
    private readonly limiter: Limiter,
    private readonly table: PassTable,
  ) {}

  /** Removes each span from `spans` once its segment is released, so the caller need release only those left. */
  *run(spans: Span[]): Generator<CopyJob, void, number> {
    const { log, clock } = this.store;
    while (spans.length > 0) {
      const { segment } = spans[0];
      const next = this.nextLive(spans[0]);
      if (next === undefined) {
        spans.shift();
        log.shelve(segment);
        continue;
      }
      const sizeBytes = record.sizeOf(segment.view, offsetOf(next));
      if (sizeBytes > log.budget.maxRecordBytes) {
        this.rewrite(next);
      } else if (log.fits(log.survivorHead, sizeBytes)) {
        const copiedAtTick = clock.tick;
        const endRow = yield this.copyJob(spans);
        for (const span of spans) this.commit(span, Math.min(span.toRow, endRow), copiedAtTick);
      } else if (log.roomBytes >= log.budget.segmentBytes || !this.canBeHead(segment)) {
        log.open(log.survivorHead, log.pool.take());
      } else {
        spans.shift();
        this.compactInPlace(segment);
      }
    }
  }

  private nextLive(span: Span): Address | undefined {
    for (; span.fromRow < span.toRow && span.segment.liveRecords > 0; span.fromRow++) {
      const address = this.table.address[span.fromRow];
      if (!record.isDead(span.segment.view, offsetOf(address))) return address;
    }
    return undefined;
  }

  private canBeHead(segment: Segment): boolean {
    return !segment.mustNotBeReused && segment.sizeBytes <= this.store.log.budget.segmentBytes;
  }

  private copyJob(spans: readonly Span[]): CopyJob {
    const { survivorHead, budget } = this.store.log;
    return {
      type: 'copy',
      spans: spans.map(({ segment, fromRow, toRow }) => ({ view: segment.view, fromRow, toRow })),
      target: survivorHead.segment!.view,
      targetOffset: survivorHead.segment!.usedBytes,
      maxRecordBytes: budget.maxRecordBytes,
    };
  }

  /**
   * Points the index to the copies. The originals stayed in use while the job ran, so each copy first takes
   * on what has happened to its original: a removal, an access, a new lifetime or new links.
   */
  private commit(span: Span, endRow: number, copiedAtTick: number): void {
    const { store, table } = this;
    const { view } = span.segment;
    const target = store.log.survivorHead.segment!;
    for (let row = span.fromRow; row < endRow; row++) {
      if ((row - span.fromRow) % PREFETCH_ROWS === 0)
        store.index.prefetch(
          table.hash,
          row,
          Math.min(row + PREFETCH_ROWS, endRow),
          table.verdict,
          COPIED,
        );
      if (table.verdict[row] !== COPIED) continue;
      const from = table.address[row];
      const at = offsetOf(from);
      const flags = record.flagsOf(view, at);
      const sizeBytes = record.sizeOf(view, at);
      const to = addressOf(target.id, target.claim(sizeBytes));
      this.movedBytes += sizeBytes;
      if (flags & record.DEAD) {
        store.log.free(to);
        continue;
      }
      if (flags & ALWAYS_REFRESHED || record.lastAccessOf(view, at) > copiedAtTick) {
        const isWhole = flags & (record.CHUNKED | record.TAG);
        const changeableBytes = isWhole ? sizeBytes : record.payloadOffset(flags);
        record.copyWords(view, at, target.view, offsetOf(to), changeableBytes);
      }
      store.relink(view, at, from, to, table.hash[row]);
      span.segment.movedBytes += sizeBytes;
      store.log.free(from);
    }
    span.fromRow = Math.max(span.fromRow, endRow);
  }

  private compactInPlace(segment: Segment): void {
    const { store } = this;
    const { id, view, usedBytes } = segment;
    store.log.open(store.log.survivorHead, segment);
    segment.reset();
    segment.inPass = false;
    for (let at = 0, sizeBytes: number; at < usedBytes; at += sizeBytes) {
      const flags = record.flagsOf(view, at);
      sizeBytes = record.sizeOf(view, at);
      if (flags & record.DEAD) continue;
      const to = segment.claim(sizeBytes);
      const hash = store.hashOf(store.chunks.entryOf(addressOf(id, at)));
      // The copy may overlap the original.
      const mark = store.beginChange(hash);
      record.copyWords(view, at, view, to, sizeBytes);
      store.relink(view, to, addressOf(id, at), addressOf(id, to), hash);
      store.endChange(mark);
      this.movedBytes += sizeBytes;
    }
  }

  /** The cache has shrunk since this record was written, and it is too large for the new segments. */
  private rewrite(address: Address): void {
    const { store } = this;
    const entry = store.chunks.entryOf(address);
    const tenant = store.ownerOf(entry);
    const payloadBytes = record.payloadBytesOf(store.log.viewOf(entry), offsetOf(entry));
    const flags = store.sizes.flagsFor(store.flagsOf(entry), payloadBytes);
    store.rewrite(store.log.survivorHead, entry, flags);
    this.movedBytes += payloadBytes;
    this.limiter.makeRoom(tenant, 0);
  }
}
