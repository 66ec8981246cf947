/**
 * One pass: n segments into fewer. It scans its sources, has the arbiter rank what it found, chooses
 * victims, evicts them, and moves the survivors.
 *
 * A pass is a generator. It yields each heavy step as a job, and whoever drives it may run the job at
 * once, in a later turn of the event loop, or on another thread. At each yield the cache is whole,
 * and may be read and written. So no step trusts an earlier one: the table only suggests, and the
 * record in the log is checked before anything is done to it.
 */
import type { Arbiter } from '../arbiter/arbiter.js';
import type { Demand } from '../arbiter/candidate-selector.js';
import { EVICT, KEEP, type PassTable, PREFETCH_ROWS } from '../arbiter/pass-table.js';
import * as record from '../log/record.js';
import { type Address, offsetOf, type Segment, segmentIdOf } from '../log/segment.js';
import type { Remover } from '../store/remover.js';
import type { Store } from '../store/store.js';
import type { Job } from './jobs.js';
import { Relocation, type Span } from './relocation.js';

export interface PassPlan extends Demand {
  readonly sources: readonly Segment[];
  /** Move every source, however little that frees. */
  readonly thorough: boolean;
  /** How much may be evicted at this moment. */
  allowanceBytes(now: number): number;
}

export interface PassOutcome {
  readonly rowCount: number;
  readonly scannedBytes: number;
  /** The bytes of the records that it removed, and of the dead ones that it compacted away. */
  readonly gainedBytes: number;
  readonly movedBytes: number;
  /** The table filled up before the scan reached the end of the last source. */
  readonly isCutShort: boolean;
}

export type PassSteps = Generator<Job | undefined, PassOutcome, number>;

export class Passes {
  constructor(
    private readonly store: Store,
    private readonly remover: Remover,
    private readonly arbiter: Arbiter,
  ) {}

  *run(plan: PassPlan, table: PassTable): PassSteps {
    const { store, arbiter } = this;
    const { clock, log, hashKey } = store;
    const startTick = clock.tick;
    const now = clock.poll();
    const sources = plan.sources.map(({ id, view, usedBytes }) => ({ id, view, usedBytes }));
    let held = plan.sources.map((segment): Span => ({ segment, fromRow: 0, toRow: 0 }));
    for (const segment of plan.sources) segment.held = segment.inPass = true;
    try {
      const rowCount = yield { type: 'scan', sources, hashKey, now };
      const quota = arbiter.candidates.rankRows(table, rowCount, plan, now);
      if (quota.candidateCount > 0 && quota.goalBytes > 0)
        yield { type: 'choose', rowCount, quota, shadows: arbiter.shadows.table };
      let gainedBytes = this.removeVictims(plan, table, rowCount, startTick);

      const spans = spansOf(plan.sources, table, rowCount);
      held = spans.filter((span) => this.isToMove(span, plan, table));
      for (const span of spans) if (!held.includes(span)) log.shelve(span.segment);
      for (const { segment, toRow } of held) {
        if (toRow === table.rowCapacity) continue;
        gainedBytes += segment.usedBytes - segment.liveBytes - segment.movedBytes;
      }
      if (held.length > 0) yield;

      const relocation = new Relocation(store, arbiter.limiter, table);
      yield* relocation.run(held);
      const scannedBytes = sources.reduce((sum, { usedBytes }) => sum + usedBytes, 0);
      const isCutShort = rowCount === table.rowCapacity;
      return { rowCount, scannedBytes, gainedBytes, movedBytes: relocation.movedBytes, isCutShort };
    } finally {
      for (const { segment } of held) log.shelve(segment);
    }
  }

  /** Returns the bytes removed. */
  private removeVictims(plan: PassPlan, table: PassTable, rows: number, startTick: number): number {
    const { tenants, index, clock } = this.store;
    const now = clock.poll();
    const allowanceBytes = plan.mostBytes > 0 ? plan.allowanceBytes(now) : 0;
    const bytesBefore = tenants.bytes + tenants.retiredBytes;
    let evictedBytes = 0;
    for (let from = 0; from < rows; from += PREFETCH_ROWS) {
      const to = Math.min(from + PREFETCH_ROWS, rows);
      index.prefetch(table.hash, from, to, table.verdict, EVICT);
      for (let row = from; row < to; row++) {
        const verdict = table.verdict[row];
        if (verdict === KEEP) continue;
        const mayEvict = verdict === EVICT && evictedBytes < allowanceBytes;
        evictedBytes += this.remove(
          table.address[row],
          table.hash[row],
          mayEvict ? startTick : -Infinity,
          now,
        );
      }
    }
    return bytesBefore - tenants.bytes - tenants.retiredBytes;
  }

  /**
   * Removes a record's entry if it is garbage, or evicts it if unused after `unusedSince`. Returns the bytes
   * evicted.
   */
  private remove(address: Address, hash: number, unusedSince: number, now: number): number {
    const { log, tenants, chunks } = this.store;
    const view = log.viewOf(address);
    const at = offsetOf(address);
    const flags = record.flagsOf(view, at);
    if (flags & record.DEAD) return 0;
    if (flags & record.CHUNK) return this.remove(chunks.entryOf(address), hash, unusedSince, now);
    const tenant = tenants.bySlot[record.slotOf(view, at)]!;
    const mayBeGarbage = flags & record.PERISHABLE || tenant.retired;
    if (mayBeGarbage && this.remover.removeIfGarbage(tenant, address, now)) return 0;
    if (record.lastAccessOf(view, at) > unusedSince) return 0;
    const bytesBefore = tenants.bytes;
    this.arbiter.evict(tenant, address, hash);
    return bytesBefore - tenants.bytes;
  }

  private isToMove({ segment, toRow }: Span, plan: PassPlan, table: PassTable): boolean {
    const { segmentBytes, maxRecordBytes } = this.store.log.budget;
    const { sizeBytes, liveBytes } = segment;
    if (liveBytes === 0) return false;
    // If the table filled up, moving the records that were scanned lets the next pass reach the rest.
    if (plan.thorough || toRow === table.rowCapacity || sizeBytes !== segmentBytes) return true;
    const { minDeadShare } = this.arbiter.thresholds.tuning;
    return sizeBytes - liveBytes - maxRecordBytes / 2 >= sizeBytes * minDeadShare;
  }
}

/** Finds each source's rows. */
function spansOf(sources: readonly Segment[], table: PassTable, rowCount: number): Span[] {
  let row = 0;
  return sources.map((segment) => {
    const fromRow = row;
    while (row < rowCount && segmentIdOf(table.address[row]) === segment.id) row++;
    return { segment, fromRow, toRow: row };
  });
}
