/** Drives one pass at a time, a step at a time, and decides on which thread each of its jobs runs. */
import { BYTES_PER_ROW, PassTable } from '../arbiter/pass-table.js';
import type { Log } from '../log/log.js';
import { clamp } from '../../support/numbers.js';
import { type Job, runJob } from './jobs.js';
import type { Passes, PassOutcome, PassPlan, PassSteps } from './pass.js';
import { LOST, PENDING, UNCLAIMED } from './worker/mailbox.js';
import type { WorkerLink } from './worker/worker-link.js';

/** A job over this many rows takes well under a millisecond. */
const USUAL_MAX_ROWS = 8192;
/** With fewer, setting up a pass costs as much as running it. */
const USUAL_MIN_ROWS = 1024;
const SHARE_OF_CAPACITY = 0.01;
/** For a small cache, or a user who has asked for wide passes. */
const WIDEST_SHARE_OF_CAPACITY = 0.025;
/** The table has at least enough rows for one segment of records of this size. */
const SMALL_RECORD_BYTES = 48;
const USUAL_RECORD_BYTES = 128;

export class PassRunner {
  /** Absent unless the cache is in worker mode. */
  worker: WorkerLink | undefined = undefined;
  rowCapacity = 0;

  private table: PassTable | undefined = undefined;
  private pass: { readonly plan: PassPlan; readonly steps: PassSteps } | undefined = undefined;
  private job: Job | undefined = undefined;
  private isPosted = false;

  constructor(
    private readonly log: Log,
    private readonly passes: Passes,
    private readonly onDone: (plan: PassPlan, outcome: PassOutcome) => void,
  ) {}

  get isBusy(): boolean {
    return this.pass !== undefined;
  }

  get setAsideBytes(): number {
    return this.rowCapacity * BYTES_PER_ROW;
  }

  get allocatedBytes(): number {
    return this.table === undefined ? 0 : this.setAsideBytes;
  }

  /** Sizes the table for the present capacity. No pass may be under way. */
  resize(fixedSegmentsPerPass = 0): void {
    const { capacityBytes, segmentBytes } = this.log.budget;
    const rowsIn = (share: number): number => (capacityBytes * share) / BYTES_PER_ROW;
    const usualRows = Math.min(rowsIn(SHARE_OF_CAPACITY), USUAL_MAX_ROWS);
    const wantedRows = Math.max(
      USUAL_MIN_ROWS,
      (fixedSegmentsPerPass * segmentBytes) / USUAL_RECORD_BYTES,
    );
    const leastRows = Math.max(usualRows, segmentBytes / SMALL_RECORD_BYTES);
    this.rowCapacity = Math.floor(clamp(wantedRows, leastRows, rowsIn(WIDEST_SHARE_OF_CAPACITY)));
    this.freeTable();
  }

  start(plan: PassPlan): void {
    this.table ??= new PassTable(this.log.memory.allocate(this.setAsideBytes));
    this.pass = { plan, steps: this.passes.run(plan, this.table) };
    this.resume(0);
  }

  /**
   * Takes the pass one step further. Returns false if it has to wait for the worker, which it never
   * does when `isBlocking`: a caller that cannot wait takes the job back, or sees it to its end.
   */
  advance(isBlocking: boolean): boolean {
    const { job, worker } = this;
    const table = this.table!;
    if (job !== undefined && !this.isPosted && !isBlocking && worker?.post(table, job)) {
      this.isPosted = true;
      return false;
    }
    const result = this.isPosted ? worker!.collect(isBlocking) : UNCLAIMED;
    if (result === PENDING) return false;
    this.isPosted = false;
    if (result === LOST) this.abandon(true);
    else if (result !== UNCLAIMED) this.resume(result);
    else this.resume(job === undefined ? 0 : runJob(table, job));
    return true;
  }

  finish(): void {
    while (this.isBusy) this.advance(true);
  }

  /** Ends the pass under way. The records that it has not yet evicted or moved stay where they are. */
  cancel(): void {
    const isLost = this.isPosted && this.worker!.collect(true) === LOST;
    this.isPosted = false;
    this.abandon(isLost);
  }

  close(): void {
    this.pass = this.job = undefined;
    this.freeTable();
  }

  private freeTable(): void {
    if (this.table !== undefined) this.log.memory.free(this.table.rank);
    this.table = undefined;
  }

  private resume(result: number): void {
    const { plan, steps } = this.pass!;
    const step = steps.next(result);
    this.job = step.done ? undefined : step.value;
    if (!step.done) return;
    this.pass = undefined;
    this.onDone(plan, step.value);
  }

  /** Drops the current job's result. A lost worker may yet wake, so what it could write to is never reused. */
  private abandon(isWorkerLost: boolean): void {
    const { log } = this;
    if (isWorkerLost) log.memory.quarantine();
    if (isWorkerLost && this.job?.type === 'copy') {
      log.survivorHead.segment!.mustNotBeReused = true;
      log.seal(log.survivorHead);
    }
    this.pass?.steps.return(undefined as never);
    this.close();
  }
}
