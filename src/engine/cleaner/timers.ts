import { Timer } from '../../support/timer.js';

/** What the timers wake. */
export interface TimerTarget {
  onTurn(): void;
  onAlarm(): void;
}

/**
 * The cleaner's timers. They hold the cache weakly, so one that is never closed can still be collected.
 *
 * Each turn is asked of both an immediate and a timer, and either is enough. So the cleaner goes on where
 * there are no immediates, and under fake timers that `Timer` does not recognize.
 */
export class Timers {
  /** Whether the last turn was asked of a test's fake timers. */
  areFake = false;

  private readonly target: WeakRef<TimerTarget>;
  private readonly immediate = new Timer(() => this.takeTurn());
  /** An unreferenced immediate does not wake an idle event loop, but a timer does. */
  private readonly nudge = new Timer(() => this.takeTurn());
  private readonly alarm = new Timer(() => this.target.deref()?.onAlarm());
  private isTurnOwed = false;

  constructor(target: TimerTarget) {
    this.target = new WeakRef(target);
  }

  get willAlarmRing(): boolean {
    return this.alarm.willFire;
  }

  /** Asks for a call in the next turn of the event loop. */
  requestTurn(): void {
    this.isTurnOwed = true;
    if (!this.immediate.willFire) this.immediate.setImmediate();
    if (!this.nudge.willFire) this.nudge.set(1);
    this.areFake = this.nudge.isFake;
  }

  /** Replaces the alarm. One too far off for a timer rings early. */
  setAlarm(delayMs: number): void {
    this.alarm.set(delayMs);
    // Resetting a test's fake timers drops a pending turn without a word, so ask for it again.
    if (this.isTurnOwed) this.requestTurn();
  }

  stop(): void {
    for (const timer of [this.immediate, this.nudge, this.alarm]) timer.clear();
  }

  private takeTurn(): void {
    if (!this.isTurnOwed) return;
    this.isTurnOwed = false;
    this.immediate.clear();
    this.target.deref()?.onTurn();
  }
}
