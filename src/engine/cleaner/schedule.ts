import type { CleanerMode } from '../../options/types.js';
import type { Store } from '../store/store.js';
import type { Cleaner } from './cleaner.js';
import { SWEEP_STEP_RECORDS } from './sweeper.js';

/** When the cleaner works, other than for a write that has run out of room. */
export interface Schedule {
  readonly mode: CleanerMode;
  /** The time that the main thread has spent on cleaning. */
  readonly busyMs: number;
  /** Runs `Cleaner.makeRoom`, and accounts for its time. */
  makeRoom(bytes: number): boolean;
  /** The log or the index is about to grow. */
  beforeGrowth(bytes: number): void;
  /** There is an entry to discard at this time. */
  expectGarbage(at: number): void;
  afterResize(): void;
  stop(): void;
}

/** Cleans only inside the cache's own methods. Nothing here depends on real time. */
export class InlineSchedule implements Schedule {
  readonly mode = 'inline';
  readonly busyMs = 0;

  constructor(
    private readonly store: Store,
    private readonly cleaner: Cleaner,
  ) {}

  makeRoom(bytes: number): boolean {
    return this.cleaner.makeRoom(bytes);
  }

  /** Sweeps more records than a segment holds, so the sweeper keeps ahead of writes. */
  beforeGrowth(): void {
    const { log, clock, index } = this.store;
    const { sweeper } = this.cleaner;
    if (!sweeper.isInRound && !sweeper.wantsFullRound && log.earliestDiscardAt === Infinity) return;
    const recordsPerSegment = index.count / (log.sealed.size + 1) + 1;
    sweeper.step(clock.poll(), recordsPerSegment + Math.min(recordsPerSegment, SWEEP_STEP_RECORDS));
  }

  expectGarbage(): void {}

  afterResize(): void {
    const { cleaner } = this;
    while (cleaner.isShrinking) {
      cleaner.shrink();
      cleaner.runner.finish();
    }
  }

  stop(): void {}
}
