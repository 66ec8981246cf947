import { wrongType } from './errors.js';
import { catchRejection, strategies, type Warnings } from './user-code.js';

/** The two kinds of time: milliseconds for lifetimes, and ticks for the order of accesses. */
export class Clock {
  /**
   * Advances with each hit, write and `touch`, but not with a miss. Entries keep all 53 bits of it, so it never
   * wraps.
   */
  tick = 0;

  private lastReadingMs: number;
  private originMs: number;
  /** Operations nest when a codec or a listener calls the cache. */
  private operationDepth = 0;
  private isReadingCurrent = false;

  /** With no `source`, looks up `Date.now` at each use, so that fake timers work. */
  constructor(
    private readonly source: (() => number) | undefined,
    private readonly warnings: Warnings,
  ) {
    this.lastReadingMs = this.originMs = this.read();
  }

  /** Whether a timer can be trusted to wait as long as this clock says. */
  get followsTimers(): boolean {
    return this.source === undefined;
  }

  /** Until `endOperation`, the source is read at most once, unless another operation runs inside this one. */
  beginOperation(): void {
    this.operationDepth++;
    this.isReadingCurrent = false;
  }

  endOperation(): void {
    this.operationDepth--;
    this.isReadingCurrent = false;
  }

  /** Milliseconds since the cache opened, counting only the source's forward steps. */
  now(): number {
    if (!this.isReadingCurrent) {
      const readingMs = this.read();
      if (readingMs < this.lastReadingMs) this.originMs -= this.lastReadingMs - readingMs;
      this.lastReadingMs = readingMs;
      this.isReadingCurrent = this.operationDepth > 0;
    }
    return this.lastReadingMs - this.originMs;
  }

  /** What the source read at a time that `now` has just returned. Other processes can compare with it. */
  readingAt(now: number): number {
    return this.originMs + now;
  }

  /** Like `now`, for where nothing may throw: if the source fails, time stands still. */
  poll(): number {
    try {
      return this.now();
    } catch (error) {
      this.warnings.emit('MEMSHARE_CLOCK_FAILED', 'The clock failed', error);
      return this.lastReadingMs - this.originMs;
    }
  }

  private read(): number {
    return this.source === undefined ? Date.now() : readSource(this.source);
  }
}

function readSource(source: () => number): number {
  strategies.running++;
  try {
    const readingMs = source();
    if (Number.isFinite(readingMs)) return readingMs;
    catchRejection(readingMs, () => {});
    throw wrongType('the result of clock()', 'a finite number of milliseconds', readingMs);
  } finally {
    strategies.running--;
  }
}
