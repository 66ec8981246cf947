/**
 * Makes room in the log, one small step at a time. A write that needs room takes the steps itself,
 * and takes only as many as it needs. `Background` takes them ahead of time, so that few writes do.
 */
import type { Arbiter } from '../arbiter/arbiter.js';
import { MAX_URGENCY } from '../arbiter/candidate-selector.js';
import { POSITION_COUNT } from '../index/hash-index.js';
import type { Segment } from '../log/segment.js';
import type { Remover } from '../store/remover.js';
import type { Store } from '../store/store.js';
import { PassRunner } from './pass-runner.js';
import { Passes, type PassPlan } from './pass.js';
import { Planner } from './planner.js';
import { SWEEP_STEP_RECORDS, Sweeper } from './sweeper.js';

/** The pool of free segments that background cleaning keeps. */
const POOL_SHARE = 0.01;
const MIN_POOL_SEGMENTS = 2;

/** What is tried, in turn, each time that passes have gone round the log twice and gained nothing. */
enum Resort {
  None,
  SweepEverything,
  IgnoreThreshold,
  GiveUp,
}

export class Cleaner {
  readonly sweeper: Sweeper;
  readonly planner: Planner;
  readonly runner: PassRunner;
  passCount = 0;
  movedBytes = 0;
  /** The log is over budget, or still has segments of a size that is too large for it. */
  isShrinking = false;

  private resort = Resort.None;
  /** The run of `tidy` that is under way. When it ends, the next resort is tried. */
  private tidying: Generator<void, void> | undefined = undefined;

  constructor(
    private readonly store: Store,
    remover: Remover,
    arbiter: Arbiter,
    fixedSegmentsPerPass: number | undefined,
  ) {
    this.sweeper = new Sweeper(store, remover);
    this.planner = new Planner(store, arbiter.thresholds, this.sweeper, fixedSegmentsPerPass);
    this.runner = new PassRunner(
      store.log,
      new Passes(store, remover, arbiter),
      (plan, outcome) => {
        this.passCount++;
        this.movedBytes += outcome.movedBytes;
        this.planner.learn(plan, outcome);
      },
    );
  }

  /** How far the room is above what background cleaning keeps free. */
  get surplusBytes(): number {
    const { budget, roomBytes } = this.store.log;
    const { capacityBytes, segmentBytes } = budget;
    return roomBytes - Math.max(POOL_SHARE * capacityBytes, MIN_POOL_SEGMENTS * segmentBytes);
  }

  /**
   * Cleans until the log or the index can take `bytes` more. Returns false if guarantees leave no
   * way. While the cache is shrinking there is no room to be had, so a write frees twice what it
   * takes and goes ahead.
   */
  makeRoom(bytes: number): boolean {
    const { log } = this.store;
    const goalBytes = Math.min(bytes, log.roomBytes + 2 * bytes);
    while (log.roomBytes < goalBytes && this.resort !== Resort.GiveUp) {
      if (this.runner.isBusy) this.runner.advance(true);
      else this.insist();
    }
    this.resort = Resort.None;
    if (!this.isShrinking) this.tidying = undefined;
    return log.roomBytes >= goalBytes;
  }

  /** Takes a step towards a full pool, unless recent passes have gained too little. No pass may be under way. */
  refillPool(): boolean {
    const { planner } = this;
    const isStuck =
      planner.barrenPasses > MAX_URGENCY || planner.futileBytes > this.futileLimitBytes;
    return this.surplusBytes < 0 && !isStuck && this.begin();
  }

  /** Takes a step towards a smaller capacity. No pass may be under way. */
  shrink(): void {
    const { log, compression } = this.store;
    if (log.roomBytes < 0 && this.resort !== Resort.GiveUp) return this.insist();
    this.tidying = undefined;
    if (compression?.compact(true)) return;
    const isOversized = (segment: Segment): boolean => segment.sizeBytes > log.budget.segmentBytes;
    const plan = this.planner.planMove(
      [...log.sealed].filter(isOversized),
      this.runner.rowCapacity,
    );
    this.resort = Resort.None;
    if (plan === undefined) this.isShrinking = false;
    else this.runner.start(plan);
  }

  close(): void {
    this.runner.close();
    this.sweeper.forgetRound();
  }

  private get futileLimitBytes(): number {
    return 2 * this.store.log.budget.usedBytes;
  }

  /** Takes a step. If there is none worth taking, it tidies up, and then turns to the next resort. */
  private insist(): void {
    const { planner } = this;
    const isFutile = this.tidying !== undefined || planner.futileBytes > this.futileLimitBytes;
    if (!isFutile && this.begin()) return;
    if (!(this.tidying ??= this.tidy()).next().done) return;
    this.tidying = undefined;
    planner.futileBytes = 0;
    this.resort++;
  }

  /** Wins back, a step at a time, all the memory that needs no eviction and that passes do not reach. */
  private *tidy(): Generator<void, void> {
    const { sweeper, planner } = this;
    const { log, clock, index, tenants } = this.store;
    const mayOverdraw = log.roomBytes < 0 || planner.allowance(clock.poll()) <= 0;
    for (sweeper.restartRound(clock.poll()); sweeper.isInRound; yield)
      sweeper.continueRound(clock.poll(), SWEEP_STEP_RECORDS, mayOverdraw);
    for (let position = 0; position < POSITION_COUNT; yield) position = index.tightenAt(position);
    for (const tenant of tenants.joined) {
      for (let position = 0; position < POSITION_COUNT && tenant.ownHashes !== undefined; yield)
        position = tenant.ownHashes.tightenAt(position);
    }
    log.sealHeads();
  }

  /** Sweeps a little, or starts a pass. Returns false if there is nothing to do. */
  private begin(): boolean {
    const { log, clock, compression } = this.store;
    if (compression?.compact(false)) return true;
    const now = clock.poll();
    const roomBytes = log.roomBytes;
    const hasGarbage = this.sweeper.sweepUrgent(now);
    if (log.roomBytes > roomBytes) return true;
    const plan = this.plan(now, hasGarbage);
    if (plan !== undefined) this.runner.start(plan);
    return plan !== undefined || hasGarbage;
  }

  private plan(now: number, hasGarbage: boolean): PassPlan | undefined {
    const { planner } = this;
    const { rowCapacity } = this.runner;
    if (hasGarbage) return planner.planCompaction(rowCapacity, true);
    return (
      planner.planCompaction(rowCapacity, false) ??
      planner.planEviction(rowCapacity, now, this.resort === Resort.IgnoreThreshold) ??
      planner.planCompaction(rowCapacity, true)
    );
  }
}
