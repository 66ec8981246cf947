/**
 * Variable-length integers (unsigned LEB128): seven bits to a byte, lowest first, with the top bit set
 * in every byte but the last. They hold 0 to 2^53 - 1. Only the shortest form of a number is valid, so
 * a reader steps over one with `varintBytes(value)`.
 *
 * Each function handles 28 bits with integer arithmetic, and leaves any higher bits to a second call.
 */

/** What `varintAt` returns for bytes that are cut short, padded or too large. */
export const NO_VARINT = -1;

const LOW_BITS = 28;
const LOW_BYTES = 4;
const LOW_RANGE = 2 ** LOW_BITS;

export function varintBytes(value: number): number {
  if (value < 2 ** 14) return value < 2 ** 7 ? 1 : 2;
  if (value < LOW_RANGE) return value < 2 ** 21 ? 3 : 4;
  return LOW_BYTES + varintBytes(value / LOW_RANGE);
}

/** Returns the offset after the number. */
export function writeVarint(view: DataView, at: number, value: number): number {
  if (value >= LOW_RANGE) return writeLargeVarint(view, at, value);
  for (; value > 0x7f; value >>= 7) view.setUint8(at++, value | 0x80);
  view.setUint8(at, value);
  return at + 1;
}

/** Reads nothing at or past `end`. */
export function varintAt(view: DataView, at: number, end: number): number {
  let value = 0;
  for (let shift = 0; shift < LOW_BITS; shift += 7) {
    if (at >= end) return NO_VARINT;
    const byte = view.getUint8(at++);
    value |= (byte & 0x7f) << shift;
    if (byte <= 0x7f) return byte > 0 || shift === 0 ? value : NO_VARINT;
  }
  return addHighBits(value, varintAt(view, at, Math.min(end, at + LOW_BYTES)));
}

function writeLargeVarint(view: DataView, at: number, value: number): number {
  for (let shift = 0; shift < LOW_BITS; shift += 7) view.setUint8(at++, (value >> shift) | 0x80);
  return writeVarint(view, at, Math.floor(value / LOW_RANGE));
}

function addHighBits(low: number, high: number): number {
  const value = low + high * LOW_RANGE;
  return high > 0 && value <= Number.MAX_SAFE_INTEGER ? value : NO_VARINT;
}
