import { BUS_CELL, CLOCK_CELL, type ControlBlock } from '../common/control-block.js';
import { realNow } from '../common/liveness.js';
import type { CellReader } from './cell-reader.js';

/** The owner's time: its last reading, and the steps forward that `Date.now` has taken since. */
export class ReaderClock {
  private seenVersion = -1;
  private nowMs = 0;
  private readingMs = 0;
  private seenBusVersion = 0;
  private servesUntilMs = Infinity;

  constructor(
    private readonly control: ControlBlock,
    private readonly cells: CellReader,
    /** The owner has a `clock` option, which this thread cannot call. */
    private readonly hasOwnClock: boolean,
  ) {}

  /** As the owner's `Store.isCutOff`. Ask before a lookup, which then sees every removal that the answer rests on. */
  get isCutOff(): boolean {
    if (this.control.words[BUS_CELL] !== this.seenBusVersion) this.readBus();
    return this.servesUntilMs !== Infinity && realNow() >= this.servesUntilMs;
  }

  private readBus(): void {
    const { control, cells } = this;
    this.servesUntilMs = cells.stable(BUS_CELL, () => control.servesUntil[0]) ?? -Infinity;
    this.seenBusVersion = cells.version;
  }

  now(): number {
    const { control, cells } = this;
    if (control.words[CLOCK_CELL] !== this.seenVersion) {
      const published = cells.stable(CLOCK_CELL, () => [control.clock[0], control.clock[1]]);
      if (published !== undefined) [this.nowMs, this.readingMs] = published;
      this.seenVersion = cells.version;
    }
    if (this.hasOwnClock) return this.nowMs;
    const readingMs = Date.now();
    this.nowMs += Math.max(0, readingMs - this.readingMs);
    this.readingMs = readingMs;
    return this.nowMs;
  }
}
