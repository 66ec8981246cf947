import { scheduler } from 'node:timers/promises';

/** The same as the cleaner's. */
const SLICE_MS = 0.5;
/** Work is measured in bytes handled. A step counts for this many more, whatever its size. */
const STEP_BYTES = 256;
/** Reading the time costs a good part of a small step. */
const BYTES_PER_READING = 4096;
/** Bounds a slice when a fake clock stands still. */
const MAX_BYTES_PER_SLICE = 2 ** 20;

/** Cuts a long job into slices, between which the event loop has a turn. */
export class Slices {
  isOver = false;
  private startMs = performance.now();
  private spentBytes = 0;
  private nextReadingAt = BYTES_PER_READING;

  /** Call after each step. */
  spend(bytes: number): void {
    this.spentBytes += STEP_BYTES + bytes;
    if (this.spentBytes < this.nextReadingAt) return;
    this.nextReadingAt = this.spentBytes + BYTES_PER_READING;
    this.isOver =
      this.spentBytes >= MAX_BYTES_PER_SLICE || performance.now() - this.startMs >= SLICE_MS;
  }

  /** Starts a new slice if this one is over. */
  async pause(): Promise<void> {
    if (!this.isOver) return;
    // Unlike each form of `setImmediate`, this is left alone by fake timers.
    await scheduler.yield();
    this.isOver = false;
    this.startMs = performance.now();
    this.spentBytes = 0;
    this.nextReadingAt = BYTES_PER_READING;
  }
}
