/**
 * The index from a key's hash to its address, by extendible hashing: a directory maps the leading
 * bits of a hash's position to a page. A full page splits in two and sparse pages merge, so the
 * index grows and shrinks one page at a time, with no long rehash and no discarded table.
 *
 * Were positions uniform, all pages would fill together and the index would double in one burst.
 * So positions are skewed: one end of the range is about twice as dense as the other. Pages then
 * split at an even pace, and the index as a whole stays a little over half full at any size.
 */
import type { Budget } from '../log/budget.js';
import type { Address } from '../log/segment.js';
import { NO_CURSOR, Page } from './page.js';

export const POSITION_COUNT = 2 ** 30;
const POSITION_BITS = 30;
const MAX_DEPTH = 14;
const MIN_PAGE_BYTES = 32;
const FULL_LOAD = 0.75;
const MERGED_LOAD = 0.62;
const SPARSE_LOAD = 0.2;
/**
 * With more directory cells than this for each page, splits are not separating the hashes, so a full page
 * doubles instead.
 */
const MAX_CELLS_PER_PAGE = 8;

/** Rises with the top 15 bits of the hash, along the curve (5x + 3x²) / 8. */
export function positionOf(hash: number): number {
  const x = hash >>> 17;
  return Math.imul(x, (5 * 2 ** 15 + 3 * x) >>> 1) >>> 2;
}

export class HashIndex {
  count = 0;
  sizeBytes = 0;
  /** Takes the result of each prefetch, which the compiler would otherwise remove. */
  prefetchSum = 0;
  private directory: Page[];
  private depth = 0;
  private pageCount = 1;

  constructor(private readonly budget: Budget) {
    this.directory = [new Page(0, 0)];
  }

  pageOf(hash: number): Page {
    return this.pageAt(positionOf(hash));
  }

  pageAt(position: number): Page {
    return this.directory[position >>> (POSITION_BITS - this.depth)];
  }

  /** The first position after the page that holds `position`. */
  endOfPageAt(position: number): number {
    return (position | ((POSITION_COUNT >>> this.pageAt(position).depth) - 1)) + 1;
  }

  /** Whether `grow` must be called before this hash is inserted. */
  isFull(hash: number): boolean {
    const page = this.pageOf(hash);
    return page.count >= page.slotCount * FULL_LOAD;
  }

  /** The memory that `grow` takes. */
  growthBytes(hash: number): number {
    return this.pageOf(hash).sizeBytes || this.minPageBytes;
  }

  grow(hash: number): void {
    const position = positionOf(hash);
    const page = this.pageAt(position);
    if (this.canSplit(page)) this.split(page, position);
    else this.resizePage(page, position, page.sizeBytes + this.growthBytes(hash));
  }

  /**
   * Prefetches the slots of the hashes whose verdict is `wanted`. In a loop of bare reads the cache misses
   * overlap, where the work that follows would wait for each in turn.
   */
  prefetch(
    hashes: Int32Array,
    from: number,
    to: number,
    verdicts: Uint8Array,
    wanted: number,
  ): void {
    let sum = 0;
    for (let i = from; i < to; i++) {
      if (verdicts[i] === wanted) sum ^= this.pageOf(hashes[i]).prefetch(hashes[i]);
    }
    this.prefetchSum = sum;
  }

  insert(hash: number, address: Address): void {
    this.pageOf(hash).insert(hash, address);
    this.count++;
  }

  relocate(hash: number, from: Address, to: Address): void {
    const page = this.pageOf(hash);
    page.words[page.locate(hash, from) + 1] = to;
  }

  remove(hash: number, address: Address): void {
    const page = this.pageOf(hash);
    const cursor = page.locate(hash, address);
    if (cursor === NO_CURSOR) return;
    this.removeAt(page, cursor);
    this.count--;
    if (page.count < (page.slotCount * MERGED_LOAD) / 2) this.shrink(page, positionOf(hash));
  }

  /**
   * One step towards the size that the index would have if it had grown to this count under the present
   * budget. Returns the position to go on from, starting at 0 and ending at POSITION_COUNT. `remove` does
   * not get there: it leaves slack, so that a page does not split and merge by turns.
   */
  tightenAt(position: number): number {
    return this.tightenPage(this.pageAt(position), position)
      ? position
      : this.endOfPageAt(position);
  }

  /** Frees the index's memory. It is not to be used again. */
  release(): void {
    this.directory.forEach((page, cell, all) => page !== all[cell - 1] && this.freePage(page));
    this.directory = [];
    this.sizeBytes = 0;
  }

  protected get minPageBytes(): number {
    return MIN_PAGE_BYTES;
  }

  protected get maxPageBytes(): number {
    return this.budget.maxPageBytes;
  }

  protected removeAt(page: Page, cursor: number): void {
    page.removeAt(cursor);
  }

  private canSplit(page: Page): boolean {
    if (page.sizeBytes < this.maxPageBytes || page.depth === MAX_DEPTH) return false;
    return page.depth < this.depth || this.directory.length < this.pageCount * MAX_CELLS_PER_PAGE;
  }

  protected split(page: Page, position: number): void {
    if (page.depth === this.depth) {
      const { directory } = this;
      this.directory = Array.from({ length: 2 * directory.length }, (_, i) => directory[i >>> 1]);
      this.depth++;
    }
    page.depth++;
    this.pageCount++;
    this.install(this.allocate(page.sizeBytes, page.depth), position);
    page.redistribute((hash) => this.pageOf(hash));
  }

  private shrink(page: Page, position: number): void {
    const buddy = this.buddyOf(page, position);
    if (buddy === undefined) {
      if (page.depth === 0 || this.isOversized(page)) this.halve(page, position, SPARSE_LOAD);
    } else if (this.merge(page, buddy, position, MERGED_LOAD)) {
      this.shrink(this.pageAt(position), position);
    }
  }

  /** Returns whether it changed anything. */
  private tightenPage(page: Page, position: number): boolean {
    if (this.isOversized(page)) {
      if (this.halve(page, position, FULL_LOAD / 2)) return true;
      if (!this.canSplit(page)) return false;
      this.split(page, position);
      return true;
    }
    if (page.depth === 0) return this.halve(page, position, FULL_LOAD / 2);
    const buddy = this.buddyOf(page, position);
    if (buddy === undefined || this.isOversized(buddy)) return false;
    return this.merge(page, buddy, position, FULL_LOAD);
  }

  private isOversized(page: Page): boolean {
    return page.sizeBytes > this.maxPageBytes;
  }

  /** The other half of the range that the page was split from, if that is one page. */
  private buddyOf(page: Page, position: number): Page | undefined {
    if (page.depth === 0) return undefined;
    const buddy = this.pageAt(position ^ (POSITION_COUNT >>> page.depth));
    return buddy.depth === page.depth ? buddy : undefined;
  }

  /** Merges two pages if the result is under `load`, and returns whether it did. */
  private merge(page: Page, buddy: Page, position: number, load: number): boolean {
    const [kept, dropped] = page.sizeBytes >= buddy.sizeBytes ? [page, buddy] : [buddy, page];
    if (page.count + buddy.count >= kept.slotCount * load) return false;
    kept.depth--;
    this.pageCount--;
    this.replace(dropped, kept, position);
    return true;
  }

  /** Halves a page that is under `load`, and returns whether it did. */
  private halve(page: Page, position: number, load: number): boolean {
    if (page.count >= page.slotCount * load || page.sizeBytes <= this.minPageBytes) return false;
    this.resizePage(page, position, page.sizeBytes / 2);
    return true;
  }

  private resizePage(page: Page, position: number, sizeBytes: number): void {
    this.replace(page, this.allocate(sizeBytes, page.depth), position);
  }

  protected replace(dropped: Page, heir: Page, position: number): void {
    this.install(heir, position);
    dropped.redistribute(() => heir);
    this.sizeBytes -= dropped.sizeBytes;
    this.freePage(dropped);
  }

  /** Points all the cells in the page's range, which includes `position`, to it. */
  protected install(page: Page, position: number): void {
    const cellCount = 1 << (this.depth - page.depth);
    const firstCell = (position >>> (POSITION_BITS - this.depth)) & -cellCount;
    this.directory.fill(page, firstCell, firstCell + cellCount);
  }

  private allocate(sizeBytes: number, depth: number): Page {
    this.sizeBytes += sizeBytes;
    return this.newPage(sizeBytes, depth);
  }

  protected newPage(sizeBytes: number, depth: number): Page {
    this.budget.usedBytes += sizeBytes;
    return new Page(sizeBytes, depth);
  }

  protected freePage(page: Page): void {
    this.budget.usedBytes -= page.sizeBytes;
    page.free();
  }
}
