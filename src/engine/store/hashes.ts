/**
 * Walks over what the store holds, by hash. Entries move in the log, and between the slots and pages of the
 * index, but a key's hash never changes. So a walk can stop anywhere, and go on after any change.
 */
import { powerOfTwoBelow } from '../../support/numbers.js';
import { Scratch } from '../../support/scratch.js';
import { POSITION_COUNT, positionOf } from '../index/hash-index.js';
import * as record from '../log/record.js';
import { type Address, addressOf, NO_ADDRESS, offsetOf, segmentIdOf } from '../log/segment.js';
import type { Tenant } from '../tenants/tenant.js';
import type { Store } from './store.js';

/** No record has this hash. */
export const NO_MORE = 0;
const GOLDEN_RATIO = 0.618;
const HASH_STRIDE = 16;
/** The records within this span of hashes are prefetched together. */
const PREFETCH_SPAN = 16 * HASH_STRIDE;

/** A tenant is small if it has no more entries than this, and this share of all that there are. */
const SMALL_ENTRIES = 2 ** 16;
const SMALL_SHARE = 1 / 8;
/** Listing every tenant's hashes costs about as much as this many scans of the log for one tenant's. */
const SCANS_PER_CENSUS = 8;
const NOT_AN_ENTRY = record.DEAD | record.CHUNK | record.TAG;

/** Yields, once each, the hashes of the entries that a tenant holds throughout. It ends if the tenant is cleared. */
export function* hashesOf(store: Store, tenant: Tenant): Generator<number, void> {
  const { slot } = tenant;
  const isCleared = (): boolean => tenant.slot !== slot || tenant.retired || tenant.entries === 0;
  if (tenant.entries <= Math.min(SMALL_ENTRIES, store.index.count * SMALL_SHARE)) {
    for (const hash of census.hashesOf(store, tenant) ?? scanLog(store, tenant)) {
      if (isCleared()) return;
      yield hash;
    }
    return;
  }
  const walk = new IndexWalk(store);
  for (let hash: number; !isCleared() && (hash = walk.nextHash()) !== NO_MORE;) {
    if (store.oneWithHash(tenant, hash) !== NO_ADDRESS) yield hash;
  }
}

/**
 * Visits, once each, the hashes that stay in the index throughout. The cursor is a position, which a hash
 * keeps for life, and one page's hashes are copied at a time.
 *
 * The hashes may be fed to another index with the same key. In the order of positions, or of slots, they
 * would pile up in one page of it, or in one run of slots. So the ranges of positions, and the hashes within
 * each page, are both taken in strides.
 */
export class IndexWalk {
  private readonly rangeCount: number;
  private rangesBegun = 0;
  private position = 0;
  private rangeEnd = 0;

  private readonly hashes: number[] = [];
  /** Where their records were. They may have moved since, so these serve only to prefetch. */
  private readonly addresses: Address[] = [];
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
      if (bytes !== undefined) sum ^= bytes[at] ^ record.prefetch(bytes, at);
    }
    this.store.prefetchSum = sum;
  }

  private copyPage(): boolean {
    const { index } = this.store;
    if (this.position === this.rangeEnd && !this.beginRange()) return false;
    const from = this.position;
    const to = (this.position = Math.min(index.endOfPageAt(from), this.rangeEnd));
    const page = index.pageAt(from);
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
    // The number of ranges is a power of two, so an odd stride reaches each once.
    const range = (this.rangesBegun++ * ((rangeCount * GOLDEN_RATIO) | 1)) % rangeCount;
    this.position = range * (POSITION_COUNT / rangeCount);
    this.rangeEnd = this.position + POSITION_COUNT / rangeCount;
    return true;
  }
}

/**
 * Finds a small tenant's hashes, all at once. In the index, each slot would cost a read from a random place to
 * learn its owner. The log is read in order, newest segment first, and only until all are found.
 */
function scanLog(store: Store, { slot, entries }: Tenant): Set<number> {
  const hashes = new Set<number>();
  const segments = store.log.segments();
  for (let left = entries; left > 0;) {
    const { id, view, usedBytes, liveRecords } = segments.pop()!;
    for (let at = 0; at < usedBytes; at += record.sizeOf(view, at)) {
      if (record.slotOf(view, at) !== slot || record.flagsOf(view, at) & NOT_AN_ENTRY) continue;
      hashes.add(store.hashOf(addressOf(id, at)));
      left--;
    }
    census.countScan(liveRecords);
  }
  return hashes;
}

/**
 * The hashes of all entries, grouped by tenant, so that a loop over many small tenants does not scan the log
 * for each. It is taken once the scans in one synchronous run of code have cost as much as taking it, and is
 * dropped at the next microtask.
 *
 *     | where each slot's hashes end | hashes |    4 bytes each
 */
class Census {
  private readonly scratch = new Scratch();
  private scannedRecords = 0;
  private store: Store | undefined = undefined;
  private slotCount = 0;

  countScan(records: number): void {
    if (this.scannedRecords === 0) void Promise.resolve().then(() => this.forget());
    this.scannedRecords += records + 1;
  }

  /** Returns `undefined` if there is no census, or if the tenant has entries that are not in it. */
  hashesOf(store: Store, tenant: Tenant): Set<number> | undefined {
    if (this.scannedRecords > SCANS_PER_CENSUS * store.index.count) this.take(store);
    const { slot } = tenant;
    if (this.store !== store || slot >= this.slotCount) return undefined;
    const words = this.words();
    const start = slot === 0 ? this.slotCount : words[slot - 1];
    const hashes = new Set(words.subarray(start, words[slot]));
    let entries = 0;
    for (const hash of hashes) entries += store.withHash(tenant, hash).length;
    return entries === tenant.entries ? hashes : undefined;
  }

  private take(store: Store): void {
    const { bySlot } = store.tenants;
    this.store = store;
    this.slotCount = bySlot.length;
    this.scannedRecords = 1;
    this.scratch.lend((bySlot.length + store.index.count) * Int32Array.BYTES_PER_ELEMENT);
    const words = this.words();
    for (let slot = 0, start = bySlot.length; slot < bySlot.length; slot++) {
      words[slot] = start;
      start += bySlot[slot]?.entries ?? 0;
    }
    for (const { id, view, usedBytes } of store.log.segments()) {
      for (let at = 0; at < usedBytes; at += record.sizeOf(view, at)) {
        if (record.flagsOf(view, at) & NOT_AN_ENTRY) continue;
        words[words[record.slotOf(view, at)]++] = store.hashOf(addressOf(id, at));
      }
    }
  }

  private forget(): void {
    this.store = undefined;
    this.scannedRecords = 0;
  }

  private words(): Int32Array {
    return new Int32Array(this.scratch.memory, 0, this.scratch.sizeBytes >>> 2);
  }
}

const census = new Census();
