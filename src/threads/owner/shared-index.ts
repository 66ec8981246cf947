/**
 * The index, as other threads can read it. Each change opens the cells of the hashes that it moves.
 *
 * Each page is a segment from the pool, so memory passes between the log and the index by being reused.
 */
import type { SegmentPool } from '../../engine/log/segment-pool.js';
import type { Address, Segment } from '../../engine/log/segment.js';
import { HashIndex, POSITION_COUNT } from '../../engine/index/hash-index.js';
import { Page } from '../../engine/index/page.js';
import {
  type ControlBlock,
  type Cell,
  CELL_WORDS,
  cellAt,
  cellOf,
  NO_PAGE,
} from '../common/control-block.js';
import type { CellWriter } from '../common/seqlock.js';

export class SharedIndex extends HashIndex {
  private readonly segments = new Map<Page, Segment>();
  private readonly openCellOf = (hash: number): void => void this.cells.add(cellOf(hash));

  constructor(
    private readonly pool: SegmentPool,
    private readonly control: ControlBlock,
    private readonly cells: CellWriter,
  ) {
    super(pool.budget);
  }

  override insert(hash: number, address: Address): void {
    const mark = this.cells.begin(cellOf(hash));
    super.insert(hash, address);
    this.cells.end(mark);
  }

  override relocate(hash: number, from: Address, to: Address): void {
    const mark = this.cells.begin(cellOf(hash));
    super.relocate(hash, from, to);
    this.cells.end(mark);
  }

  /** Another cache may reuse the memory, so a read that is under way must start again, and find nothing. */
  override release(): void {
    const everywhere = new Page(0, 0);
    this.changing(everywhere, 0, () => this.publish(everywhere, 0, NO_PAGE));
    super.release();
  }

  protected override get minPageBytes(): number {
    return this.pool.budget.segmentBytes;
  }

  protected override get maxPageBytes(): number {
    return this.pool.budget.segmentBytes;
  }

  protected override removeAt(page: Page, cursor: number): void {
    const { cells } = this;
    const { mark } = cells;
    page.visitRun(cursor, this.openCellOf);
    cells.fence();
    super.removeAt(page, cursor);
    cells.end(mark);
  }

  protected override split(page: Page, position: number): void {
    this.changing(page, position, () => super.split(page, position));
  }

  protected override replace(dropped: Page, heir: Page, position: number): void {
    this.changing(heir, position, () => super.replace(dropped, heir, position));
  }

  protected override install(page: Page, position: number): void {
    super.install(page, position);
    this.publish(page, position, this.segments.get(page)!.id);
  }

  protected override newPage(sizeBytes: number, depth: number): Page {
    const segment = this.pool.take(sizeBytes);
    const page = new Page(sizeBytes, depth, new Int32Array(segment.buffer).fill(0));
    this.segments.set(page, segment);
    return page;
  }

  protected override freePage(page: Page): void {
    const segment = this.segments.get(page);
    this.segments.delete(page);
    if (segment !== undefined) this.pool.give(segment);
  }

  private publish(page: Page, position: number, segmentId: number): void {
    eachCell(page, position, (cell) => (this.control.words[cell + 1] = segmentId));
  }

  private changing(page: Page, position: number, change: () => void): void {
    const { cells } = this;
    const { mark } = cells;
    eachCell(page, position, (cell) => cells.add(cell));
    cells.fence();
    try {
      change();
    } finally {
      cells.end(mark);
    }
  }
}

/** Visits the cells of the page's range, which includes `position`. */
function eachCell({ depth }: Page, position: number, visit: (cell: Cell) => void): void {
  const width = POSITION_COUNT >>> depth;
  const first = position & -width;
  for (let cell = cellAt(first); cell < cellAt(first + width); cell += CELL_WORDS) visit(cell);
}
