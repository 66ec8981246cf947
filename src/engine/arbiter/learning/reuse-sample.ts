/**
 * The last access of a few keys, whether or not the cache still holds them. The cache alone cannot
 * show what an evicted entry would have earned; this can.
 *
 * Keys are picked by hash, so every access to a picked key is seen. An item is one wait: it begins
 * with a hit or a write, and ends with the next read of the key.
 *
 *     item:  | low bits of the hash: 11 | owner's slot: 18 | class: 3 |  tick: 32  |
 *
 * A key has one place, and takes it from whichever key was there. That cuts waits short at random,
 * which costs evidence but does not bias it, and lets a few waits last far longer than the rest.
 */
import { freeBuffer } from '../../../support/free-buffer.js';
import { SLOT_COUNT } from '../../log/record.js';

export const ITEM_BYTES = 8;
export const NO_WAIT = -1;

const CLASS_BITS = 3;
const CLASS_MASK = (1 << CLASS_BITS) - 1;
const HASH_SHIFT = CLASS_BITS + Math.log2(SLOT_COUNT);

export class ReuseSample {
  private readonly words: Int32Array;

  constructor(readonly size: number) {
    this.words = new Int32Array(2 * size);
  }

  free(): void {
    freeBuffer(this.words.buffer);
  }

  begin(hash: number, slot: number, entryClass: number, tick: number): void {
    const item = this.placeOf(hash);
    // Classes are stored from 1, so that 0 is an empty place.
    this.words[2 * item] = nameOf(hash, slot) | (entryClass + 1);
    this.words[2 * item + 1] = tick;
  }

  /** The item that holds a key's wait, or NO_WAIT. */
  find(hash: number, slot: number): number {
    const item = this.placeOf(hash);
    const isSame = (this.words[2 * item] & ~CLASS_MASK) === nameOf(hash, slot);
    return isSame && this.isWaiting(item) ? item : NO_WAIT;
  }

  end(item: number): void {
    this.words[2 * item] = 0;
  }

  clear(): void {
    this.words.fill(0);
  }

  isWaiting(item: number): boolean {
    return this.words[2 * item] !== 0;
  }

  slotOf(item: number): number {
    return (this.words[2 * item] >>> CLASS_BITS) & (SLOT_COUNT - 1);
  }

  classOf(item: number): number {
    return (this.words[2 * item] & CLASS_MASK) - 1;
  }

  /** It turns negative after 2^31 ticks. */
  ageOf(item: number, tick: number): number {
    return (tick - this.words[2 * item + 1]) | 0;
  }

  private placeOf(hash: number): number {
    return ((Math.imul(hash, 0x9e3779b1) >>> 0) * 2 ** -32 * this.size) | 0;
  }
}

function nameOf(hash: number, slot: number): number {
  return (hash << HASH_SHIFT) | (slot << CLASS_BITS);
}
