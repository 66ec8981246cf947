/** What stored values refer to by number, where every thread can find it: shapes and dictionaries. */
import type { Address } from '../../engine/log/segment.js';
import { ShapeTable } from '../../values/codec/shape-table.js';

const ENDS_BYTES = ShapeTable.MAX_COUNT * Uint32Array.BYTES_PER_ELEMENT;
/** More than the largest cache has room for. */
const MAX_DICTIONARIES = 2 ** 24;

/**
 * The definitions of shapes.
 *
 *     | where each definition ends: u32, for every possible number | the definitions, in order |
 *
 * The owner only appends, and does so before it stores a value that uses the number. So a reader that
 * has read the value whole needs no further check.
 */
export class ShapeDefinitions {
  private readonly ends: Uint32Array;

  constructor(
    readonly buffer = new SharedArrayBuffer(ENDS_BYTES, {
      maxByteLength: ENDS_BYTES + ShapeTable.MAX_BYTES,
    }),
  ) {
    this.ends = new Uint32Array(buffer, 0, ShapeTable.MAX_COUNT);
  }

  add(number: number, definition: Uint8Array): void {
    const start = this.startOf(number);
    this.buffer.grow((this.ends[number] = start + definition.length));
    new Uint8Array(this.buffer, start, definition.length).set(definition);
  }

  get(number: number): Uint8Array {
    const start = this.startOf(number);
    return new Uint8Array(this.buffer, start, this.ends[number] - start).slice();
  }

  private startOf(number: number): number {
    return number === 0 ? ENDS_BYTES : this.ends[number - 1];
  }
}

/** The address of each dictionary, under DICTIONARIES_CELL. That of a freed dictionary stays until it is replaced. */
export class DictionaryAddresses {
  /** It follows the buffer as that grows. */
  private readonly addresses: Int32Array;

  constructor(
    readonly buffer = new SharedArrayBuffer(0, {
      maxByteLength: MAX_DICTIONARIES * Int32Array.BYTES_PER_ELEMENT,
    }),
  ) {
    this.addresses = new Int32Array(buffer);
  }

  set(number: number, address: Address): void {
    if (number >= this.addresses.length)
      this.buffer.grow((number + 1) * Int32Array.BYTES_PER_ELEMENT);
    this.addresses[number] = address;
  }

  get(number: number): Address {
    return this.addresses[number];
  }
}
