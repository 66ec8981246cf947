/**
 * The three heavy steps of a pass. Each is a plain description of its work, and touches nothing but
 * the memory that it names, so the same code runs on the main thread or in the worker.
 */
import { chooseVictims, type Quota, shadowVictims } from '../arbiter/choose-victims.js';
import { COPIED, GARBAGE, KEEP, type PassTable } from '../arbiter/pass-table.js';
import type { ShadowTable } from '../arbiter/shadow-queues.js';
import * as record from '../log/record.js';
import { addressOf, offsetOf } from '../log/segment.js';
import { type HashKey, hashRecord } from '../index/hash.js';

/** A shorter run is copied word by word, which beats making a view of it. */
const MIN_BULK_COPY_BYTES = 192;

/** Fills the table with the sources' live records. The result is the number of rows. */
export interface ScanJob {
  readonly type: 'scan';
  readonly sources: readonly { id: number; view: DataView; usedBytes: number }[];
  readonly hashKey: HashKey;
  readonly now: number;
}

/** Marks the victims, and enters them in the shadow queues. The result is unused. */
export interface ChooseJob {
  readonly type: 'choose';
  readonly rowCount: number;
  readonly quota: Quota;
  readonly shadows: ShadowTable;
}

/** Copies live rows to the target until one does not fit. The result is the row where it stopped. */
export interface CopyJob {
  readonly type: 'copy';
  readonly spans: readonly { view: DataView; fromRow: number; toRow: number }[];
  readonly target: DataView;
  readonly targetOffset: number;
  readonly maxRecordBytes: number;
}

export type Job = ScanJob | ChooseJob | CopyJob;

export function runJob(table: PassTable, job: Job): number {
  switch (job.type) {
    case 'scan':
      return job.sources.reduce((row, source) => scan(table, job, source, row), 0);
    case 'choose':
      chooseVictims(table, job.quota);
      return shadowVictims(table, job.rowCount, job.shadows);
    case 'copy':
      return copy(table, job);
  }
}

function scan(table: PassTable, job: ScanJob, source: ScanJob['sources'][0], row: number): number {
  const { id, view, usedBytes } = source;
  const { hashKey, now } = job;
  for (let at = 0; at < usedBytes && row < table.rowCapacity; at += record.sizeOf(view, at)) {
    const flags = record.flagsOf(view, at);
    if (flags & record.DEAD) continue;
    table.address[row] = addressOf(id, at);
    table.flags[row] = flags;
    table.verdict[row] = record.discardAtOf(view, at) <= now ? GARBAGE : KEEP;
    if (!(flags & record.CHUNK)) {
      table.hash[row] = hashRecord(hashKey, view, at);
      table.owner[row] = record.slotOf(view, at);
      table.rank[row] = record.lastAccessOf(view, at);
      table.accesses[row] = record.accessesOf(view, at);
      table.sizeBytes[row] = record.sizeOf(view, at);
    }
    row++;
  }
  return row;
}

function copy(table: PassTable, { spans, target, targetOffset, maxRecordBytes }: CopyJob): number {
  const { address, verdict } = table;
  let to = targetOffset;
  let row = 0;
  for (const { view, fromRow, toRow } of spans) {
    // Neighbours that both survive are copied as one run.
    let runStart = 0;
    let runEnd = 0;
    for (row = fromRow; row < toRow; row++) {
      const at = offsetOf(address[row]);
      if (record.isDead(view, at)) continue;
      if (at !== runEnd) {
        to = copyRun(view, runStart, runEnd, target, to);
        runStart = runEnd = at;
      }
      const sizeBytes = record.sizeOf(view, at);
      if (sizeBytes > Math.min(maxRecordBytes, target.byteLength - to - (runEnd - runStart))) break;
      verdict[row] = COPIED;
      runEnd += sizeBytes;
    }
    to = copyRun(view, runStart, runEnd, target, to);
    if (row < toRow) break;
  }
  return row;
}

/** Returns where the copy ends. */
function copyRun(from: DataView, start: number, end: number, target: DataView, to: number): number {
  const sizeBytes = end - start;
  if (sizeBytes < MIN_BULK_COPY_BYTES) record.copyWords(from, start, target, to, sizeBytes);
  else new Int32Array(target.buffer, to).set(new Int32Array(from.buffer, start, sizeBytes / 4));
  return to + sizeBytes;
}
