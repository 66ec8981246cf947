/**
 * A seqlock for each cell of the control block: how readers know that what they have read is whole.
 *
 * The owner makes a cell's version odd before it changes anything that a read of that cell looks at, and
 * even again afterwards. A reader notes the version, reads with plain loads, and believes what it read only
 * if the version is even and still the same. The paper uses epochs instead, but a reader that slept or died
 * in one would keep segments from reuse.
 *
 * A seqlock needs a fence between a reader's loads and its second look at the version, and JavaScript has
 * none. So a reader adds to the word of its lane before that look, and the owner loads every lane after it
 * makes a version odd. Atomic operations have one total order. If the reader still sees the old version, then
 * the owner's load comes after the reader's addition and synchronizes with it, so the reader's loads happen
 * before the owner's stores. Readers in different lanes write no word in common, so they do not slow each other.
 */
import {
  type Cell,
  type ControlBlock,
  LANE_COUNT,
  laneWord,
  WANTED_CELL,
} from './control-block.js';
import { CHANGE_LIMIT_MS, realNow } from './liveness.js';

/** How long the owner waits for a reader that keeps losing the race for a cell. A dead reader costs this once. */
const MAX_COURTESY_MS = 20;
/** Most changes take less time than this many tries. */
const QUICK_TRIES = 32;
const PAUSE_MS = 0.05;

/** The owner's side: it marks cells as changing, and as changed. */
export class CellWriter {
  private readonly words: Int32Array;
  /** The cells that are changing, in the order in which they began to. */
  private readonly open: Cell[] = [];
  private readonly readersInLane = new Array<number>(LANE_COUNT).fill(0);
  private usedLanes = 0;

  constructor(control: ControlBlock) {
    this.words = control.words;
  }

  /** What to give `end`, to close the cells that are opened from now on. */
  get mark(): number {
    return this.open.length;
  }

  /** Call before changing anything that a read of this cell looks at. Returns the mark before it. */
  begin(cell: Cell): number {
    const { mark } = this;
    if (this.add(cell)) this.fence();
    return mark;
  }

  /** Like `begin`, for one of several cells. Call `fence` after the last. */
  add(cell: Cell): boolean {
    const { words } = this;
    if (words[cell] & 1) return false;
    if (words[WANTED_CELL] === cell) {
      Atomics.wait(words, WANTED_CELL, cell, MAX_COURTESY_MS);
      Atomics.compareExchange(words, WANTED_CELL, cell, 0);
    }
    Atomics.store(words, cell, words[cell] + 1);
    this.open.push(cell);
    return true;
  }

  fence(): void {
    for (let lane = 0; lane < this.usedLanes; lane++) Atomics.load(this.words, laneWord(lane));
  }

  end(mark: number): void {
    const { words, open } = this;
    while (open.length > mark) {
      const cell = open.pop()!;
      Atomics.store(words, cell, words[cell] + 1);
    }
  }

  takeLane(): number {
    const lane = this.readersInLane.indexOf(Math.min(...this.readersInLane));
    this.readersInLane[lane]++;
    this.usedLanes = Math.max(this.usedLanes, lane + 1);
    return lane;
  }

  freeLane(lane: number): void {
    this.readersInLane[lane]--;
  }
}

/** A reader's side: it reads a cell until nothing has changed meanwhile. */
export class CellReader {
  /** The cell being read, and its version when the read began. */
  cell: Cell = 0;
  version = 0;

  private readonly words: Int32Array;
  private readonly lane: number;
  private waitingSince = 0;
  /** The version at which each cell seemed stuck, so that it is waited for only once. */
  private readonly stuck = new Map<Cell, number>();

  constructor(control: ControlBlock, lane: number) {
    this.words = control.words;
    this.lane = laneWord(lane);
  }

  /** Returns false if the cell is changing now. */
  begin(cell: Cell): boolean {
    this.cell = cell;
    return ((this.version = Atomics.load(this.words, cell)) & 1) === 0;
  }

  /** Whether all that was read since `begin` can be believed. */
  holds(): boolean {
    Atomics.add(this.words, this.lane, 1);
    return Atomics.load(this.words, this.cell) === this.version;
  }

  /** Call after each try that failed. Returns false if it is time to give up. */
  retry(tries: number): boolean {
    const { words, cell, version } = this;
    if (tries < QUICK_TRIES) return true;
    if (tries === QUICK_TRIES) this.waitingSince = realNow();
    const waitedMs = realNow() - this.waitingSince;
    if (waitedMs > CHANGE_LIMIT_MS && version & 1) this.stuck.set(cell, version);
    if (waitedMs > CHANGE_LIMIT_MS || this.stuck.get(cell) === version) return false;
    Atomics.compareExchange(words, WANTED_CELL, 0, cell);
    if (version & 1) Atomics.wait(words, cell, version, PAUSE_MS);
    return true;
  }

  /** Call once a read is over, however it ended. */
  end(tries: number, cell: Cell): void {
    if (tries < QUICK_TRIES) return;
    Atomics.compareExchange(this.words, WANTED_CELL, cell, 0);
    Atomics.notify(this.words, WANTED_CELL);
  }

  /** The result of `read` on a cell that stood still, or `undefined` if it never did. */
  stable<T>(cell: Cell, read: () => T): T | undefined {
    let tries = 0;
    try {
      do {
        if (!this.begin(cell)) continue;
        try {
          const result = read();
          if (this.holds()) return result;
        } catch (error) {
          // Bytes that change as they are read can lead anywhere.
          if (this.holds()) throw error;
        }
      } while (this.retry(++tries));
      return undefined;
    } finally {
      this.end(tries, cell);
    }
  }
}
