/**
 * One page of the index: an open-addressed table with linear probing. Each slot is two words, a hash
 * and an address, so a lookup reads the log only when the whole hash matches. A cursor is the index
 * of a slot's first word.
 */
import type { Address } from '../log/segment.js';
import { freeBuffer } from '../../support/free-buffer.js';
import { maskIfLess } from '../../support/numbers.js';

const SLOT_BYTES = 8;
export const NO_CURSOR = -1;
const EMPTY = 0;
const CACHE_LINE_WORDS = 16;
/** V8 keeps a typed array of up to this size on the heap, with no buffer to free. */
const MAX_ON_HEAP_BYTES = 64;

export class Page {
  readonly words: Int32Array;
  readonly slotCount: number;
  count = 0;
  private readonly mask: number;

  /**
   * `depth` is how many leading bits of their position all hashes here share. A page of no size
   * finds nothing, and is always full.
   */
  constructor(
    readonly sizeBytes: number,
    public depth: number,
    words: Int32Array = new Int32Array(Math.max(sizeBytes, SLOT_BYTES) / 4),
  ) {
    this.words = words;
    this.slotCount = sizeBytes / SLOT_BYTES;
    this.mask = this.words.length - 1;
  }

  /** The first slot that holds `hash`. */
  first(hash: number): number {
    return this.seek(hash, this.homeOf(hash));
  }

  next(hash: number, cursor: number): number {
    return this.seek(hash, cursor + 2);
  }

  /** Prefetches a hash's home slot and the next cache line. */
  prefetch(hash: number): number {
    const home = this.homeOf(hash);
    return this.words[home] ^ this.words[(home + CACHE_LINE_WORDS) & this.mask];
  }

  addressAt(cursor: number): Address {
    return this.words[cursor + 1];
  }

  /** Zero if the slot is empty. */
  hashInSlot(slot: number): number {
    return this.words[2 * slot];
  }

  /** The slot that holds exactly this pair. */
  locate(hash: number, address: Address): number {
    let cursor = this.first(hash);
    while (cursor !== NO_CURSOR && this.addressAt(cursor) !== address) {
      cursor = this.next(hash, cursor);
    }
    return cursor;
  }

  insert(hash: number, address: Address): void {
    const { words, mask } = this;
    let cursor = this.homeOf(hash);
    while (words[cursor] !== EMPTY) cursor = (cursor + 2) & mask;
    words[cursor] = hash;
    words[cursor + 1] = address;
    this.count++;
  }

  /** Backward-shift deletion: later slots close the gap, so there are no tombstones. */
  removeAt(cursor: number): void {
    const { words, mask } = this;
    let gap = cursor;
    for (let at = (gap + 2) & mask; words[at] !== EMPTY; at = (at + 2) & mask) {
      // Branchless: the pair is always copied. If it may not move back, the gap stays, and the copy is overwritten.
      const hash = words[at];
      words[gap] = hash;
      words[gap + 1] = words[at + 1];
      const ifStaying = maskIfLess((at - this.homeOf(hash)) & mask, (at - gap) & mask);
      gap = at + ((gap - at) & ifStaying);
    }
    words[gap] = EMPTY;
    this.count--;
  }

  /** Inserts every pair into the page that `destination` picks for its hash, which may be this one. */
  redistribute(destination: (hash: number) => Page): void {
    const { words, mask } = this;
    // Starting from an empty slot, a pair that stays can only move back to a slot already visited.
    let start = 0;
    while (words[start] !== EMPTY) start += 2;
    for (let at = (start + 2) & mask; at !== start; at = (at + 2) & mask) {
      const hash = words[at];
      if (hash === EMPTY) continue;
      words[at] = EMPTY;
      this.count--;
      destination(hash).insert(hash, words[at + 1]);
    }
  }

  /** Visits every pair. */
  visit(visitor: (hash: number, address: Address) => void): void {
    const { words } = this;
    for (let at = 0; at < words.length; at += 2) {
      if (words[at] !== EMPTY) visitor(words[at], words[at + 1]);
    }
  }

  /** Visits the hash at `cursor`, and those after it that `removeAt` may shift. */
  visitRun(cursor: number, visitor: (hash: number) => void): void {
    const { words, mask } = this;
    for (let at = cursor; words[at] !== EMPTY; at = (at + 2) & mask) visitor(words[at]);
  }

  free(): void {
    if (this.sizeBytes > MAX_ON_HEAP_BYTES) freeBuffer(this.words.buffer);
  }

  private homeOf(hash: number): number {
    return (hash << 1) & this.mask;
  }

  /** A page always has an empty slot. The loop is still bounded, since another thread may be reading reused memory. */
  private seek(hash: number, from: number): number {
    const { words, mask } = this;
    const start = from & mask;
    let at = start;
    do {
      const held = words[at];
      if (held === hash) return at;
      if (held === EMPTY) break;
      at = (at + 2) & mask;
    } while (at !== start);
    return NO_CURSOR;
  }
}
