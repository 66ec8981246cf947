import { Timer } from '../support/timer.js';

const STEPS = 5;

/**
 * A timeout that does not blame the server for a pause of our own event loop. It counts in steps, and a
 * pause of any length takes only one.
 */
export class Countdown {
  private stepsLeft = 0;
  private readonly timer = new Timer(() => (--this.stepsLeft > 0 ? this.step() : this.onEnd()));

  constructor(
    private readonly lengthMs: number,
    private readonly onEnd: () => void,
    private readonly holdsProcess = false,
  ) {}

  /** Starts from the beginning, whether or not it is running. */
  start(): this {
    this.stepsLeft = STEPS;
    this.step();
    return this;
  }

  stop(): void {
    this.timer.clear();
  }

  private step(): void {
    this.timer.set(this.lengthMs / STEPS);
    if (this.holdsProcess) this.timer.hold();
  }
}
