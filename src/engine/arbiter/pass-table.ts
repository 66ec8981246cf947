/**
 * The scratch memory of a pass, as columns in one buffer that a worker can share. There is a row for
 * each live record in the pass's segments, in the order of the log, and a group for each tenant that
 * may lose some of them.
 */

/** The verdicts on a row. */
export const KEEP = 0;
export const EVICT = 1;
/** It seems to have expired, or been cleared or invalidated. */
export const GARBAGE = 2;
export const COPIED = 3;

export const NO_ROW = -1;
/** How many rows' places in a hash table are prefetched together. */
export const PREFETCH_ROWS = 64;
export const BYTES_PER_ROW = 4 * 8 + 10 * 4 + 2 + 3;

export class PassTable {
  readonly rowCapacity: number;

  readonly address: Int32Array;
  readonly hash: Int32Array;
  readonly flags: Uint16Array;
  readonly accesses: Uint8Array;
  readonly sizeBytes: Int32Array;
  /** The owner's slot, which the arbiter replaces with its group. */
  readonly owner: Int32Array;
  /** The last access, which the arbiter replaces with the rank. */
  readonly rank: Float64Array;
  readonly verdict: Uint8Array;

  /** The rows that may be evicted, and as much room again to sort them in. */
  readonly candidates: Int32Array;
  readonly spare: Int32Array;

  /** By group. `price` starts as the tenant's need, and is then that of its next victim. */
  readonly price: Float64Array;
  readonly rankWeight: Float32Array;
  readonly heldBytes: Float64Array;
  readonly evictableBytes: Int32Array;
  readonly shadowPosition: Float64Array;
  readonly slotLowBits: Uint8Array;
  readonly lowestRow: Int32Array;
  readonly heap: Int32Array;

  /** `bytes` must start its buffer. */
  constructor(readonly bytes: Uint8Array) {
    const { buffer } = bytes;
    const rows = (this.rowCapacity = bytes.length / BYTES_PER_ROW);
    let offset = 0;
    const take = (widthBytes: number): number => (offset += widthBytes * rows) - widthBytes * rows;
    const doubles = (): Float64Array => new Float64Array(buffer, take(8), rows);
    const words = (): Int32Array => new Int32Array(buffer, take(4), rows);
    const octets = (): Uint8Array => new Uint8Array(buffer, take(1), rows);

    this.rank = doubles();
    this.price = doubles();
    this.heldBytes = doubles();
    this.shadowPosition = doubles();
    this.rankWeight = new Float32Array(buffer, take(4), rows);
    this.evictableBytes = words();
    this.address = words();
    this.hash = words();
    this.sizeBytes = words();
    this.owner = words();
    this.candidates = words();
    this.spare = words();
    this.lowestRow = words();
    this.heap = words();
    this.flags = new Uint16Array(buffer, take(2), rows);
    this.slotLowBits = octets();
    this.accesses = octets();
    this.verdict = octets();
  }
}
