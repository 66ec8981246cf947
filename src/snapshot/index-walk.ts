/**
 * Visits, once each, the hashes that stay in the index throughout, however it changes between steps.
 * As in `hashesOf`, the cursor is a position, which a hash keeps for life, and one page's hashes are
 * copied at a time.
 *
 * The order matters. A cache with the same `seed` has the same hashes, and to feed them to its index
 * in the order of positions, or of slots, would pile them up in one page, or in one run of slots. So
 * the ranges of positions, and the hashes within each page, are both taken in strides.
 */
import * as record from '../engine/log/record.js';
import { offsetOf, segmentIdOf } from '../engine/log/segment.js';
import type { Store } from '../engine/store/store.js';
import { powerOfTwoBelow } from '../support/numbers.js';
import { POSITION_COUNT, positionOf } from '../engine/index/hash-index.js';

/** No record has this hash. */
export const NO_MORE = 0;
const GOLDEN_RATIO = 0.618;
const HASH_STRIDE = 16;
/** The records within this span of hashes are prefetched together. */
const PREFETCH_SPAN = 16 * HASH_STRIDE;

export class IndexWalk {
  private readonly rangeCount: number;
  private rangesBegun = 0;
  private position = 0;
  private rangeEnd = 0;

  private hashes = new Int32Array(0);
  /** Where their records were. They may have moved since, so these serve only for prefetching. */
  private addresses = new Int32Array(0);
  private count = 0;
  private lap = HASH_STRIDE;
  private next = 0;

  constructor(private readonly store: Store) {
    const { index, log } = store;
    this.rangeCount = powerOfTwoBelow(Math.max(1, index.sizeBytes / log.budget.maxPageBytes));
  }

  nextHash(): number {
    while (this.next >= this.count) {
      if (++this.lap < HASH_STRIDE) this.next = this.lap;
      else if (!this.copyPage()) return NO_MORE;
    }
    if (this.next % PREFETCH_SPAN < HASH_STRIDE) this.prefetch();
    const hash = this.hashes[this.next];
    this.next += HASH_STRIDE;
    return hash;
  }

  private prefetch(): void {
    const { buffers } = this.store.log.pool;
    let sum = 0;
    for (let i = this.next; i < Math.min(this.next + PREFETCH_SPAN, this.count); i += HASH_STRIDE) {
      const bytes = buffers[segmentIdOf(this.addresses[i])];
      const at = offsetOf(this.addresses[i]);
      if (bytes !== undefined) sum ^= bytes[at] ^ record.warm(bytes, at);
    }
    this.store.warmSum = sum;
  }

  private copyPage(): boolean {
    const { index } = this.store;
    if (this.position === this.rangeEnd && !this.beginRange()) return false;
    const from = this.position;
    const to = (this.position = Math.min(index.endOfPageAt(from), this.rangeEnd));
    const page = index.pageAt(from);
    if (this.hashes.length < page.count) {
      this.hashes = new Int32Array(page.slotCount);
      this.addresses = new Int32Array(page.slotCount);
    }
    this.count = this.lap = this.next = 0;
    page.visit((hash, address) => {
      const position = positionOf(hash);
      // Of several records with one hash, the first stands for all.
      if (position >= from && position < to && page.addressAt(page.first(hash)) === address) {
        this.hashes[this.count] = hash;
        this.addresses[this.count++] = address;
      }
    });
    return true;
  }

  private beginRange(): boolean {
    const { rangeCount } = this;
    if (this.rangesBegun === rangeCount) return false;
    // An odd stride reaches each of a power of two of ranges once.
    const range = (this.rangesBegun++ * ((rangeCount * GOLDEN_RATIO) | 1)) % rangeCount;
    this.position = range * (POSITION_COUNT / rangeCount);
    this.rangeEnd = this.position + POSITION_COUNT / rangeCount;
    return true;
  }
}
