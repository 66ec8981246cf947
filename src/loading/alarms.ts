/**
 * The timeouts of loads. Each has a timer of its own, so that it keeps its place among the program's timers after
 * a pause. But nearly all are cancelled, and to make a timer costs as much as the rest of a miss. So a
 * cancelled timer is left running, holding no process open, for the next load with that timeout to restart.
 */
import { Timer } from '../support/timer.js';

export interface Alarm {
  /** After this, the alarm must not be used again. */
  cancel(): void;
  /** Keeps the process alive until it rings or is cancelled. */
  hold(): void;
}

export type StartAlarm = (delayMs: number, ring: () => void) => Alarm;

const MAX_IDLE_ALARMS = 16;

/** The cancelled alarms, roughly oldest first. */
const idle: TimerAlarm[] = [];

export const startAlarm: StartAlarm = (delayMs, ring) => {
  let i = idle.length - 1;
  while (i >= 0 && idle[i].delayMs !== delayMs) i--;
  if (i < 0) return new TimerAlarm(delayMs).start(ring);
  const alarm = idle[i];
  idle[i] = idle[idle.length - 1];
  idle.pop();
  return alarm.start(ring);
};

class TimerAlarm implements Alarm {
  private readonly timer = new Timer(() => this.fire());
  private ring: (() => void) | undefined = undefined;

  constructor(readonly delayMs: number) {}

  start(ring: () => void): this {
    this.ring = ring;
    if (!this.timer.restart()) this.timer.set(this.delayMs);
    return this;
  }

  hold(): void {
    this.timer.hold();
  }

  cancel(): void {
    this.ring = undefined;
    // A test would count a fake timer that was left running.
    if (!this.timer.willFire) return this.timer.clear();
    this.timer.hold(false);
    if (idle.push(this) > MAX_IDLE_ALARMS) idle.shift()!.timer.clear();
  }

  private fire(): void {
    this.ring?.();
  }
}
