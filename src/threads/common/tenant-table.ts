/**
 * Each tenant's slot, where every thread can find it: an open-addressed table in memory that grows.
 *
 *     row:  | fingerprint of the id: 96 bits | slot + 1, or REMOVED, or 0 if never used |
 *
 * The fingerprint is keyed with a secret, so no id can be chosen to pass for another. Only the owner
 * writes, and all of the table is under TENANTS_CELL.
 */
import { hashBytes, type HashKey } from '../../engine/index/hash.js';
import { MAX_ID_LENGTH } from '../../engine/tenants/tenants.js';
import { freeBuffer } from '../../support/free-buffer.js';

export const NO_SLOT = -1;
const ROW_WORDS = 4;
const ROW_BYTES = ROW_WORDS * Int32Array.BYTES_PER_ELEMENT;
const SLOT = 3;
const REMOVED = -1;
const MIN_ROWS = 64;
/** Four times the most tenants. */
const MAX_ROWS = 2 ** 18;

type Fingerprint = readonly [number, number, number];

/** `hashBytes` reads a word past the end. */
const idBytes = new DataView(new ArrayBuffer(2 * MAX_ID_LENGTH + 4));

export class TenantTable {
  /** It follows the buffer as that grows. */
  private readonly words: Int32Array;
  private usedRows = 0;

  constructor(
    readonly secret: HashKey,
    readonly buffer = new SharedArrayBuffer(MIN_ROWS * ROW_BYTES, {
      maxByteLength: MAX_ROWS * ROW_BYTES,
    }),
  ) {
    this.words = new Int32Array(buffer);
  }

  slotOf(id: string): number {
    return Math.max(this.words[this.rowOf(...this.fingerprintOf(id)) + SLOT] - 1, NO_SLOT);
  }

  /** NO_SLOT removes the tenant. */
  set(id: string, slot: number): void {
    this.put(...this.fingerprintOf(id), slot === NO_SLOT ? REMOVED : slot + 1);
    if (2 * this.usedRows * ROW_WORDS > this.words.length) this.rebuild();
  }

  removeWhere(isRemoved: (slot: number) => boolean): void {
    const { words } = this;
    for (let at = SLOT, end = words.length; at < end; at += ROW_WORDS) {
      if (words[at] > 0 && isRemoved(words[at] - 1)) words[at] = REMOVED;
    }
  }

  private fingerprintOf(id: string): Fingerprint {
    for (let i = 0; i < id.length; i++) idBytes.setUint16(2 * i, id.charCodeAt(i), true);
    const word = (domain: number): number =>
      hashBytes(this.secret, domain, idBytes, 0, 2 * id.length);
    return [word(0), word(1), word(2)];
  }

  private put(a: number, b: number, c: number, slotWord: number): void {
    const { words } = this;
    const row = this.rowOf(a, b, c);
    if (words[row + SLOT] === 0) this.usedRows++;
    words[row] = a;
    words[row + 1] = b;
    words[row + 2] = c;
    words[row + SLOT] = slotWord;
  }

  /** The row that has the fingerprint, or the unused one where it belongs. */
  private rowOf(a: number, b: number, c: number): number {
    const { words } = this;
    const mask = words.length - 1;
    let row = (a * ROW_WORDS) & mask;
    // The count matters only to a reader that races with a rebuild.
    for (let left = words.length / ROW_WORDS; left > 0 && words[row + SLOT] !== 0; left--) {
      if (words[row] === a && words[row + 1] === b && words[row + 2] === c) break;
      row = (row + ROW_WORDS) & mask;
    }
    return row;
  }

  /** Drops the rows of removed tenants, and leaves the table at most a quarter full. */
  private rebuild(): void {
    const { words } = this;
    const old = words.slice();
    let liveRows = 0;
    for (let row = 0; row < old.length; row += ROW_WORDS) if (old[row + SLOT] > 0) liveRows++;
    if (4 * liveRows * ROW_WORDS > old.length) this.buffer.grow(2 * old.byteLength);
    words.fill(0);
    this.usedRows = 0;
    for (let row = 0; row < old.length; row += ROW_WORDS) {
      if (old[row + SLOT] > 0) this.put(old[row], old[row + 1], old[row + 2], old[row + SLOT]);
    }
    freeBuffer(old.buffer);
  }
}
