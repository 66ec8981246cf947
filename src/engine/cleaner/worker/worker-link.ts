/**
 * The main thread's side of the worker: starts it, posts jobs, and notices when it has died or hung.
 * After a fault it takes no more jobs, so the cleaner runs them itself. `mailbox.ts` says who owns
 * which memory when.
 */
import { performance } from 'node:perf_hooks';
import type { PassTable } from '../../arbiter/pass-table.js';
import type { SegmentPool } from '../../log/segment-pool.js';
import { withoutContext } from '../../../support/async-context.js';
import type { Warnings } from '../../../support/user-code.js';
import type { Job } from '../jobs.js';
import { LOST, Mailbox, PENDING, UNCLAIMED } from './mailbox.js';
import { startThread, type Thread } from './thread.js';

/**
 * A job takes about a millisecond. A write that has run out of room waits this long for it, up to MAX_WAITS
 * times.
 */
const WAIT_MS = 50;
const MAX_WAITS = 20;
/**
 * A worker counts as hung once it is silent for this long and for this many checks. Time alone is not enough,
 * since the whole process may have been paused.
 */
const MAX_SILENCE_MS = 2000;
const MIN_SILENT_LOOKS = 50;
/** Threads start slowly on a busy machine. */
const MAX_STARTUP_MS = 10_000;
/** The worker is restarted once it may be keeping this much of the capacity from being freed. */
const MAX_RETAINED_SHARE = 1 / 64;

/** Taken now, before a test can fake it: the worker lives in real time. */
const realTime = performance;

/** Ends the worker of a cache that was collected without being closed. */
const orphans = new FinalizationRegistry<Thread>((thread) => thread.stop());

export class WorkerLink {
  private mailbox!: Mailbox;
  private thread: Thread | undefined = undefined;
  private releasedBytesAtStart = 0;
  private lastHeartbeat = 0;
  private silentSinceMs = 0;
  private silentLooks = 0;

  constructor(
    private readonly pool: SegmentPool,
    private readonly warnings: Warnings,
  ) {
    this.start();
  }

  get isAlive(): boolean {
    return this.thread !== undefined;
  }

  /** Returns false if the worker cannot take the job, because it has yet to start or has failed. */
  post(table: PassTable, job: Job): boolean {
    if (this.isAlive) this.checkPulse();
    if (this.thread === undefined || this.lastHeartbeat === 0) return false;
    this.thread.send(this.mailbox.post(table, job));
    return true;
  }

  /** The result of the posted job, or PENDING, UNCLAIMED or LOST. With `isBlocking`, never PENDING. */
  collect(isBlocking: boolean): number {
    const { mailbox } = this;
    let result = mailbox.result(0);
    if (result === PENDING) {
      if (this.isAlive) this.checkPulse();
      if (this.isAlive && !isBlocking) return PENDING;
      if (mailbox.takeBack()) return UNCLAIMED;
      for (let waits = 0; result === PENDING && this.isAlive && waits < MAX_WAITS; waits++) {
        result = mailbox.result(WAIT_MS);
      }
    }
    if (result >= 0) return result;
    this.fail(new Error(result === LOST ? 'a job failed' : 'it stopped answering'));
    return LOST;
  }

  /**
   * Shared memory is freed only once both threads have collected it, and an idle worker collects
   * nothing. So after the cache has given memory back, the worker is replaced. No job may be posted.
   */
  letGoOfReleasedMemory(): void {
    const { releasedBytes, budget } = this.pool;
    const retainedBytes = releasedBytes - this.releasedBytesAtStart;
    if (!this.isAlive || retainedBytes <= budget.capacityBytes * MAX_RETAINED_SHARE) return;
    this.stop();
    this.start();
  }

  stop(): void {
    orphans.unregister(this);
    this.thread?.stop();
    this.thread = undefined;
  }

  private start(): void {
    this.releasedBytesAtStart = this.pool.releasedBytes;
    this.lastHeartbeat = this.silentLooks = 0;
    try {
      this.mailbox = new Mailbox();
      const onFault = WorkerLink.faultHandler(new WeakRef(this));
      this.thread = withoutContext(() => startThread(this.mailbox, onFault));
      orphans.register(this, this.thread, this);
    } catch (error) {
      this.warn(error);
    }
  }

  /** A running worker is a root for the garbage collector, so it must not lead to the cache. */
  private static faultHandler(link: WeakRef<WorkerLink>): (cause: unknown) => void {
    return (cause) => link.deref()?.fail(cause);
  }

  /** Fails a worker that has been silent too long. An idle one is silent too, so call this only around a job. */
  private checkPulse(): void {
    const { heartbeat } = this.mailbox;
    if (heartbeat !== this.lastHeartbeat) this.silentLooks = 0;
    this.lastHeartbeat = heartbeat;
    if (++this.silentLooks === 2) this.silentSinceMs = realTime.now();
    if (this.silentLooks < MIN_SILENT_LOOKS) return;
    const patienceMs = heartbeat === 0 ? MAX_STARTUP_MS : MAX_SILENCE_MS;
    if (realTime.now() - this.silentSinceMs < patienceMs) return;
    this.fail(new Error(heartbeat === 0 ? 'it never started' : 'it stopped answering'));
  }

  private fail(cause: unknown): void {
    if (this.isAlive) this.warn(cause);
    this.stop();
  }

  private warn(cause: unknown): void {
    const consequence = "The cleaner's worker failed, and the cache goes on in event-loop mode";
    this.warnings.emit('MEMSHARE_WORKER_FAILED', consequence, cause);
  }
}
