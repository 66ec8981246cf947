/**
 * The layout of the words that the owner shares with all its readers.
 *
 *     header:  | closed | memory version | wanted cell | slides pending | max entry | frozen bound | capacity |
 *     clock:   | now: f64 | what the clock's source read then: f64 |
 *     bus:     | the real time until which the cache may serve: f64 |
 *     lanes:   | word | padding to two cache lines | ...
 *     cells:   | version | segment id of the index's page | ...
 *
 * The range of hashes is cut into cells, and each has a version, which `seqlock.ts` explains with the lanes.
 * The table of tenants, the clock, the bus and the places of dictionaries have a cell each too.
 */
import { positionOf, POSITION_COUNT } from '../../engine/index/hash-index.js';

/** Raise it with any change to what threads share: this block, records, the index, values or messages. */
export const LAYOUT_VERSION = 4;

export const CLOSED = 0;
/** Counts the segments that have been allocated or released. */
export const MEMORY_VERSION = 1;
/** A cell that a reader has failed to read again and again, or 0. The owner waits a moment for it. */
export const WANTED_CELL = 2;
/** Some read buffer holds a hit that extends a lifetime. */
export const SLIDES_PENDING = 3;
export const MAX_ENTRY_BYTES = 4;
export const FROZEN_KIB = 5;
/** A reader that sees it change follows the resize. */
export const CAPACITY_KIB = 6;

const CLOCK_OFFSET = 64;
const BUS_OFFSET = 80;
const LANE_WORDS = 32;
export const LANE_COUNT = 16;

/** A cell is the index of its version in `words`. The next word is the segment id of its page of the index. */
export type Cell = number;
export const CELL_WORDS = 2;
export const TENANTS_CELL: Cell = (LANE_COUNT + 1) * LANE_WORDS;
export const CLOCK_CELL: Cell = TENANTS_CELL + CELL_WORDS;
/** Its version stays 0 in a cache that has no bus. */
export const BUS_CELL: Cell = CLOCK_CELL + CELL_WORDS;
export const DICTIONARIES_CELL: Cell = BUS_CELL + CELL_WORDS;
const FIRST_INDEX_CELL: Cell = TENANTS_CELL + LANE_WORDS;
/** No page of the index is narrower than a cell. */
const POSITIONS_PER_CELL = 2 ** 16;
export const NO_PAGE = -1;

export function cellAt(position: number): Cell {
  return FIRST_INDEX_CELL + CELL_WORDS * ((position / POSITIONS_PER_CELL) | 0);
}

export function cellOf(hash: number): Cell {
  return FIRST_INDEX_CELL + CELL_WORDS * (positionOf(hash) >>> 16);
}

export function laneWord(lane: number): number {
  return (lane + 1) * LANE_WORDS;
}

export class ControlBlock {
  readonly words: Int32Array;
  readonly clock: Float64Array;
  readonly servesUntil: Float64Array;

  constructor(readonly buffer: SharedArrayBuffer) {
    this.words = new Int32Array(buffer);
    this.clock = new Float64Array(buffer, CLOCK_OFFSET, 2);
    this.servesUntil = new Float64Array(buffer, BUS_OFFSET, 1);
  }

  static create(): ControlBlock {
    const endCell = cellAt(POSITION_COUNT);
    const control = new ControlBlock(new SharedArrayBuffer(endCell * Int32Array.BYTES_PER_ELEMENT));
    for (let cell = cellAt(0); cell < endCell; cell += CELL_WORDS)
      control.words[cell + 1] = NO_PAGE;
    return control;
  }
}
