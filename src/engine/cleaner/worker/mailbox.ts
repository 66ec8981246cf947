/**
 * How the main thread and the worker share memory. There are no locks. The main thread posts one job
 * at a time, and one word of shared state says whose job it is:
 *
 *     POSTED --(the worker claims it)--> RUNNING --> DONE, or FAILED
 *        `-----(the main thread takes it back)-----> IDLE
 *
 * Who owns what:
 *
 *     the index, the tenants   The main thread, always. The worker never sees them, so `get` and
 *     and the head             `set` use no atomics, and a fault in the worker cannot lose an entry.
 *
 *     the pass table           The worker while a job is RUNNING, and otherwise the main thread.
 *
 *     the shadow queues        Both, with no order between them. They are only hints.
 *
 *     a pass's sources         The main thread. The worker only reads them, and they are not reused
 *                              until the pass lets go of them. Meanwhile the main thread may still
 *                              mark a record dead, or change its access, lifetime, links or tag
 *                              weight, so the worker may see stale or torn fields. Lengths, keys and
 *                              entries' values never change. The main thread checks the original
 *                              again before it evicts a record or commits its copy.
 *
 *     the survivor head        The main thread up to `usedBytes`, and the worker beyond it while a
 *                              copy job is RUNNING. The index does not lead there until the commit.
 *
 * The paper needs epochs because its readers run beside the thread that frees segments. Here reads
 * and frees are on one thread, and a read is over before it returns, so none can see a segment being
 * reused. The atomic writes to the state word order all other accesses to the shared memory.
 */
import { PassTable } from '../../arbiter/pass-table.js';
import { type Job, runJob } from '../jobs.js';

/** What `collect` returns in place of a job's result, which is never negative. */
export const PENDING = -1;
/** The worker never started the job, and now never will. */
export const UNCLAIMED = -2;
/** The worker started the job and did not finish it. */
export const LOST = -3;

const STATE = 0;
const RESULT = 1;
/** Rises with each message that the worker has dealt with, from 1 once it has started. */
const HEARTBEAT = 2;

/** While a job is posted the state is its number, so a late message cannot claim a later job. */
const IDLE = 0;
const RUNNING = -1;
const DONE = -2;
const FAILED = -3;

export interface Message {
  readonly number: number;
  readonly table: Uint8Array;
  readonly job: Job;
}

export class Mailbox {
  private readonly words: Int32Array;
  private number = 0;

  constructor(readonly buffer = new SharedArrayBuffer(12)) {
    this.words = new Int32Array(buffer);
  }

  get heartbeat(): number {
    return Atomics.load(this.words, HEARTBEAT);
  }

  /** On the main thread. Returns the message to send. */
  post(table: PassTable, job: Job): Message {
    this.number = (this.number % 2 ** 30) + 1;
    Atomics.store(this.words, STATE, this.number);
    return { number: this.number, table: table.bytes, job };
  }

  /** On the main thread. Returns false if the worker has claimed the job. */
  takeBack(): boolean {
    return Atomics.compareExchange(this.words, STATE, this.number, IDLE) === this.number;
  }

  /** On the main thread. Waits up to `waitMs` for a job that is running. */
  result(waitMs: number): number {
    if (waitMs > 0) Atomics.wait(this.words, STATE, RUNNING, waitMs);
    const state = Atomics.load(this.words, STATE);
    return state === DONE ? this.words[RESULT] : state === FAILED ? LOST : PENDING;
  }

  /** In the worker. */
  beat(): void {
    Atomics.add(this.words, HEARTBEAT, 1);
  }

  /** In the worker. Returns false if the job was taken back. */
  claim({ number }: Message): boolean {
    return Atomics.compareExchange(this.words, STATE, number, RUNNING) === number;
  }

  /** In the worker, after a successful `claim`. */
  run({ table, job }: Message): void {
    let state = FAILED;
    try {
      this.words[RESULT] = runJob(new PassTable(table), job);
      state = DONE;
    } finally {
      Atomics.store(this.words, STATE, state);
      Atomics.notify(this.words, STATE);
    }
  }
}
