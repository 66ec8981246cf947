/**
 * What is known of each sampled key: enough to rank it, and a bit for each cache that holds it. It
 * has a row for each key, in columns, and a chain of rows for each bucket of hashes.
 *
 * Lifetimes and tags need more columns, and so leave room for fewer rows. A table has them only once
 * the sample has met such an entry.
 */
import { freeBuffer } from '../../../support/free-buffer.js';

export const NO_ROW = 0xffff;
/** How many of an entry's tags are followed. */
export const TAGS_PER_ROW = 4;
const BYTES_PER_ROW = 5 * 4 + 3 * 2 + 1;
const BYTES_PER_PERISHABLE_ROW = BYTES_PER_ROW + 4 + 2 * TAGS_PER_ROW;
export const MAX_TABLE_BYTES = 8192 * BYTES_PER_ROW;

/** The sizes of a forecast, as multiples of the real one. */
export const SCALES = [1 / 4, 1 / 2, 1, 2, 4];
export const REAL_SIZE = SCALES.indexOf(1);

/** The bits of `presence`: one for each simulated cache, and then this one for the real cache. */
export const REAL_CACHE = 1 << (2 * SCALES.length);
export const ALL_CACHES = 2 * REAL_CACHE - 1;
/** Set when the real cache has missed a key that a larger simulated cache holds, until the key is written. */
export const AWAITS_REFILL = 2 * REAL_CACHE;

/** The simulation of the whole cache at `SCALES[size]`. */
export function cacheBit(size: number): number {
  return 1 << size;
}

/** The simulation of the key's tenant at `SCALES[size]`. */
export function tenantBit(size: number): number {
  return 1 << (SCALES.length + size);
}

const LARGER_CACHES = cacheBit(SCALES.length) - cacheBit(REAL_SIZE + 1);
/** The simulated caches of both kinds that are larger than the real cache. */
export const LARGER = LARGER_CACHES | (LARGER_CACHES << SCALES.length);

/** The bits, if the larger simulated caches held just what the one of the real size does. */
export function withoutGrowth(presence: number): number {
  return presence & cacheBit(REAL_SIZE) ? presence | LARGER_CACHES : presence & ~LARGER_CACHES;
}

export class KeyTable {
  readonly hash: Int32Array;
  /** The owner's slot. */
  readonly slot: Int32Array;
  /** The low 32 bits of the tick. */
  readonly lastAccess: Int32Array;
  readonly sizeBytes: Int32Array;
  readonly discardAt: Float32Array;
  readonly accesses: Uint8Array;
  readonly presence: Uint16Array;
  /** When the key would expire in a cache that had never evicted it. */
  readonly expiresAt: Float32Array;
  /** `TAGS_PER_ROW` fingerprints for each row, or 0 for none. */
  readonly tags: Uint16Array;
  readonly rowCapacity: number;
  readonly allocatedBytes: number;
  rowCount = 0;

  private readonly firstRow: Uint16Array;
  private readonly nextRow: Uint16Array;

  constructor(
    maxBytes: number,
    readonly hasPerishables: boolean,
  ) {
    const rowBytes = hasPerishables ? BYTES_PER_PERISHABLE_ROW : BYTES_PER_ROW;
    const rowCapacity = (this.rowCapacity = Math.floor(maxBytes / rowBytes));
    const buffer = new ArrayBuffer((this.allocatedBytes = rowCapacity * rowBytes));
    const perishableRows = hasPerishables ? rowCapacity : 0;
    let offset = 0;
    const column = <T extends ArrayBufferView>(
      Column: new (buffer: ArrayBuffer, offset: number, length: number) => T,
      length = rowCapacity,
    ): T => {
      const array = new Column(buffer, offset, length);
      offset += array.byteLength;
      return array;
    };
    this.hash = column(Int32Array);
    this.slot = column(Int32Array);
    this.lastAccess = column(Int32Array);
    this.sizeBytes = column(Int32Array);
    this.discardAt = column(Float32Array);
    this.expiresAt = column(Float32Array, perishableRows).fill(Infinity);
    this.tags = column(Uint16Array, TAGS_PER_ROW * perishableRows);
    this.presence = column(Uint16Array);
    this.firstRow = column(Uint16Array).fill(NO_ROW);
    this.nextRow = column(Uint16Array);
    this.accesses = column(Uint8Array);
  }

  free(): void {
    freeBuffer(this.hash.buffer);
  }

  find(hash: number, slot: number): number {
    let row = this.firstRow[this.bucketOf(hash)];
    while (row !== NO_ROW && (this.hash[row] !== hash || this.slot[row] !== slot)) {
      row = this.nextRow[row];
    }
    return row;
  }

  tagsOf(row: number): Uint16Array {
    return this.tags.subarray(TAGS_PER_ROW * row, TAGS_PER_ROW * (row + 1));
  }

  /** Takes a tenant's keys out of every simulated cache. */
  dropRowsOf(slot: number): void {
    const slots = this.slot.subarray(0, this.rowCount);
    for (let row = slots.indexOf(slot); row >= 0; row = slots.indexOf(slot, row + 1)) {
      this.presence[row] = 0;
    }
  }

  /** Adds a row that nothing holds. There must be room. */
  add(hash: number, slot: number): number {
    const row = this.rowCount++;
    const bucket = this.bucketOf(hash);
    this.hash[row] = hash;
    this.slot[row] = slot;
    this.presence[row] = 0;
    this.nextRow[row] = this.firstRow[bucket];
    this.firstRow[bucket] = row;
    return row;
  }

  /** Replaces the rows with those of `source`, which may be this table, that `isKept` accepts. */
  refill(source: KeyTable, isKept: (row: number) => boolean): void {
    const { rowCount } = source;
    this.rowCount = 0;
    this.firstRow.fill(NO_ROW);
    for (let from = 0; from < rowCount; from++) {
      if (!isKept(from)) continue;
      const presence = source.presence[from];
      const row = this.add(source.hash[from], source.slot[from]);
      this.lastAccess[row] = source.lastAccess[from];
      this.sizeBytes[row] = source.sizeBytes[from];
      this.discardAt[row] = source.discardAt[from];
      this.accesses[row] = source.accesses[from];
      this.presence[row] = presence;
      if (!source.hasPerishables) continue;
      this.expiresAt[row] = source.expiresAt[from];
      this.tags.set(source.tagsOf(from), TAGS_PER_ROW * row);
    }
  }

  private bucketOf(hash: number): number {
    return (hash >>> 0) % this.rowCapacity;
  }
}
