/**
 * Earlier values that later ones can be compressed against, and a table to search them by.
 *
 * Bytes are only ever appended, and keep their positions when the dictionary grows or moves.
 * So whatever was compressed against it stays readable.
 */
import { powerOfTwoBelow } from '../../support/numbers.js';
import { SLACK_BYTES } from './format.js';

const BYTES_PER_SLOT = 8;
/** Not every position is indexed. The encoder extends a match backwards, so it finds those that start in between. */
const INDEXED_EVERY_BYTES = 2;

/** Hashes the five bytes at `at`. With four, most matches found are too short to be worth their time. */
export function hashAt(view: DataView, at: number): number {
  const word = Math.imul(view.getInt32(at, true), 0x9e3779b1);
  return Math.imul(word + view.getUint8(at + 4), 0x85ebca6b);
}

/** The size of the table for a dictionary of this capacity. */
export function tableBytesFor(capacityBytes: number): number {
  const slots = powerOfTwoBelow(Math.max(2, capacityBytes / BYTES_PER_SLOT));
  return slots * Uint16Array.BYTES_PER_ELEMENT;
}

export class Dictionary {
  readonly view: DataView;
  /** By the top bits of a hash, the last position that had it. */
  readonly positions: Uint16Array;
  readonly hashShift: number;
  /** The last SLACK_BYTES of this are never filled. */
  readonly capacityBytes: number;

  /** `bytes` and `table` are zeroed, or are the memory of a dictionary that has reached `lengthBytes`. */
  constructor(
    readonly bytes: Uint8Array,
    table: Uint8Array,
    public lengthBytes = 0,
  ) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.capacityBytes = bytes.length;
    this.positions = new Uint16Array(table.buffer, table.byteOffset, table.length / 2);
    this.hashShift = Math.clz32(this.positions.length) + 1;
  }

  get freeBytes(): number {
    return this.capacityBytes - SLACK_BYTES - this.lengthBytes;
  }

  /** Appends as much of the first `lengthBytes` of `source` as fits. */
  append(source: Uint8Array, lengthBytes: number): void {
    const addedBytes = Math.min(lengthBytes, this.freeBytes);
    this.bytes.set(source.subarray(0, addedBytes), this.lengthBytes);
    this.index(addedBytes);
  }

  /** Takes in bytes that have been written after its end. */
  index(addedBytes: number): void {
    const { view, positions, hashShift } = this;
    const start = this.lengthBytes;
    const end = (this.lengthBytes += addedBytes);
    for (let at = start; at < end; at += INDEXED_EVERY_BYTES) {
      positions[hashAt(view, at) >>> hashShift] = at;
    }
  }
}

/** Matches nothing. */
export const EMPTY_DICTIONARY = new Dictionary(new Uint8Array(SLACK_BYTES), new Uint8Array(4));
