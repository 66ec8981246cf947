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
import type { Demand } from '../arbiter/judge.js';
import { EVICT, KEEP, type PassTable } from '../arbiter/pass-table.js';
import * as record from '../log/record.js';
import { offsetOf, type Segment, segmentIdOf } from '../log/segment.js';
import type { Reaper } from '../store/reaper.js';
import type { Store } from '../store/store.js';
import type { Job } from './jobs.js';
import { Relocation, type Span } from './relocation.js';

/** A source with less than this share of dead records is not worth copying, and stays as it is. */
const MIN_DEAD_SHARE = 1 / 16;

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
    private readonly reaper: Reaper,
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
      const quota = arbiter.judge.rankRows(table, rowCount, plan, now);
      if (quota.candidateCount > 0 && quota.goalBytes > 0) yield { type: 'choose', quota };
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
    const { store, reaper, arbiter } = this;
    const now = store.clock.poll();
    let allowanceBytes = plan.mostBytes > 0 ? plan.allowanceBytes(now) : 0;
    let removedBytes = 0;
    for (let row = 0; row < rows; row++) {
      if (table.verdict[row] === KEEP) continue;
      const address = table.address[row];
      const flags = store.flagsOf(address);
      if (flags & record.DEAD) continue;
      const entry = store.chunks.entryOf(address);
      const view = store.log.viewOf(entry);
      const at = offsetOf(entry);
      const tenant = store.ownerOf(entry);
      const footprintBytes = record.footprintOf(view, at);
      if (!reaper.removeIfGarbage(tenant, entry, now)) {
        const isUsedSince = record.lastAccessOf(view, at) > startTick;
        if (table.verdict[row] !== EVICT || isUsedSince || allowanceBytes <= 0) continue;
        const bytesBefore = store.tenants.bytes;
        const hash = flags & record.CHUNK ? store.hashOf(entry) : table.hash[row];
        if (!arbiter.evict(tenant, entry, hash)) continue;
        allowanceBytes -= bytesBefore - store.tenants.bytes;
      }
      removedBytes += footprintBytes;
    }
    return removedBytes;
  }

  private isToMove({ segment, toRow }: Span, plan: PassPlan, table: PassTable): boolean {
    const { segmentBytes, maxRecordBytes } = this.store.log.budget;
    const { sizeBytes, liveBytes } = segment;
    if (liveBytes === 0) return false;
    // If the table filled up, moving what it holds lets the next pass get further.
    if (plan.thorough || toRow === table.rowCapacity || sizeBytes !== segmentBytes) return true;
    return sizeBytes - liveBytes - maxRecordBytes / 2 >= sizeBytes * MIN_DEAD_SHARE;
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
