/**
 * Cleans in short slices between turns of the event loop: it keeps the pool of free segments full,
 * carries out a shrink, and sweeps. With a worker, the slices hand it the heavy jobs and pick up the
 * results. With nothing to do, it sets no timer.
 */
import type { CleanerMode } from '../../options/types.js';
import type { Store } from '../store/store.js';
import type { Cleaner } from './cleaner.js';
import type { Schedule } from './schedule.js';
import { SWEEP_STEP_RECORDS } from './sweeper.js';
import { type TimerTarget, Timers } from './timers.js';

const SLICE_MS = 0.5;
/** Also bounds a slice when a fake clock stands still. */
const MAX_STEPS_PER_SLICE = 64;
/** The pause after a round of sweeping, for each record read. It keeps sweeping to about 1% of the time. */
const REST_MS_PER_RECORD = 0.002;
/** Expiries this close together share a round. */
const MIN_EXPIRY_REST_MS = 100;
/** How often a user's own clock is read while entries wait to expire. */
const CLOCK_POLL_MS = 1000;
/** Fake timers run turns back to back, giving the worker no time. After so many, this thread takes the job back. */
const MAX_FAKE_TURNS_PER_JOB = 100;

export class Background implements Schedule, TimerTarget {
  busyMs = 0;

  private readonly timers = new Timers(this);
  private isStopped = false;
  /** The time of the expiry that the alarm is set for. */
  private alarmFor = Infinity;
  private restUntil = 0;
  private recordsInRound = 0;
  private turnsWaited = 0;

  constructor(
    private readonly store: Store,
    private readonly cleaner: Cleaner,
    /** Runs a slice as an operation of the cache. */
    private readonly run: (slice: () => void) => void,
  ) {}

  get mode(): CleanerMode {
    return this.cleaner.runner.worker?.isAlive ? 'worker' : 'event-loop';
  }

  makeRoom(bytes: number): boolean {
    const startMs = performance.now();
    const hasRoom = this.cleaner.makeRoom(bytes);
    this.busyMs += performance.now() - startMs;
    this.requestTurn();
    return hasRoom;
  }

  beforeGrowth(bytes: number): void {
    if (this.cleaner.surplusBytes < bytes) this.requestTurn();
  }

  expectGarbage(at: number): void {
    if (at === Infinity || this.isStopped) return;
    const { timers } = this;
    if (at >= this.alarmFor && timers.willAlarmRing) return;
    const { clock } = this.store;
    const { sweeper } = this.cleaner;
    at = this.alarmFor = Math.min(at, this.alarmFor);
    const ringAt = sweeper.isMuchDisowned ? at : Math.max(at, this.restUntil);
    const delayMs = Math.max(0, ringAt - clock.poll());
    timers.setAlarm(clock.followsTimers ? delayMs : Math.min(delayMs, CLOCK_POLL_MS));
  }

  afterResize(): void {
    this.requestTurn();
  }

  stop(): void {
    this.isStopped = true;
    this.timers.stop();
    // Cancel the pass before stopping the worker, or it could still write to memory that another cache reuses.
    this.cleaner.runner.cancel();
    this.cleaner.runner.worker?.stop();
  }

  onAlarm(): void {
    this.alarmFor = Infinity;
    this.run(() => {
      this.cleaner.sweeper.startRound(this.store.clock.poll());
      this.slice();
    });
  }

  onTurn(): void {
    this.run(() => this.slice());
  }

  private slice(): void {
    const { runner, sweeper } = this.cleaner;
    const startMs = performance.now();
    let steps = 0;
    let hasMore: boolean;
    do hasMore = this.step();
    while (hasMore && ++steps < MAX_STEPS_PER_SLICE && performance.now() - startMs < SLICE_MS);

    if (hasMore || runner.isBusy) this.requestTurn();
    else runner.worker?.letGoOfReleasedMemory();
    if (!sweeper.isInRound) {
      this.expectGarbage(sweeper.wantsFullRound ? 0 : this.store.log.earliestDiscardAt);
    }
    this.busyMs += performance.now() - startMs;
  }

  /** Returns false if there is nothing to do, or nothing until the worker is done. */
  private step(): boolean {
    const { cleaner } = this;
    if (cleaner.runner.isBusy) return this.advancePass();
    if (!cleaner.isShrinking) return cleaner.refillPool() || this.sweep();
    cleaner.shrink();
    return true;
  }

  /**
   * A job that goes to the worker ends the slice, however small it is. That suits steady cleaning,
   * but a shrink is a backlog of thousands of jobs, so it does them here, as many as fit in a slice.
   */
  private advancePass(): boolean {
    const { runner, isShrinking } = this.cleaner;
    const isOverdue = this.timers.areFake && this.turnsWaited >= MAX_FAKE_TURNS_PER_JOB;
    const hasAdvanced = runner.advance(isShrinking || isOverdue);
    this.turnsWaited = hasAdvanced ? 0 : this.turnsWaited + 1;
    return hasAdvanced;
  }

  private sweep(): boolean {
    const { sweeper } = this.cleaner;
    if (!sweeper.isInRound) return false;
    const { clock, log } = this.store;
    const now = clock.poll();
    const { work } = sweeper;
    sweeper.continueRound(now, SWEEP_STEP_RECORDS);
    this.recordsInRound += sweeper.work - work;
    if (sweeper.isInRound) return true;
    const leastRestMs = log.earliestDiscardAt < Infinity ? MIN_EXPIRY_REST_MS : 0;
    this.restUntil = now + Math.max(leastRestMs, this.recordsInRound * REST_MS_PER_RECORD);
    this.recordsInRound = 0;
    return false;
  }

  private requestTurn(): void {
    if (!this.isStopped) this.timers.requestTurn();
  }
}
