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
const TOP_BITS = 0x80808080 | 0;

export function varintBytes(value: number): number {
  if (value >= LOW_RANGE) return LOW_BYTES + varintBytes(Math.floor(value / LOW_RANGE));
  // The count of bits over 7, rounded up. Comparisons would be mispredicted on mixed numbers.
  return ((38 - Math.clz32(value | 1)) / 7) | 0;
}

/** Returns the offset after the number. */
export function writeVarint(view: DataView, at: number, value: number): number {
  if (value >= LOW_RANGE) return writeLargeVarint(view, at, value);
  for (; value > 0x7f; value >>= 7) view.setUint8(at++, value | 0x80);
  view.setUint8(at, value);
  return at + 1;
}

/** Reads nothing at or past `end`. It decodes a word at once, since a loop would be mispredicted. */
export function varintAt(view: DataView, at: number, end: number): number {
  const word = at + LOW_BYTES <= end ? view.getInt32(at, true) : partOfWordAt(view, at, end);
  const lastBytes = ~word & TOP_BITS;
  // The bits up to the end of the first byte that has no top bit, or all of them if there is none.
  const mask = lastBytes ^ ((lastBytes - 1) | 0);
  const bits = word & mask;
  const low =
    (bits & 0x7f) | ((bits >> 1) & 0x3f80) | ((bits >> 2) & 0x1fc000) | ((bits >> 3) & 0xfe00000);
  if (lastBytes === 0) return addHighBits(low, view, at + LOW_BYTES, end);
  const isPadded = bits <= mask >>> 8 && mask !== 0xff;
  return isPadded ? NO_VARINT : low;
}

/** Missing bytes read as 0xff, which ends no number. */
function partOfWordAt(view: DataView, at: number, end: number): number {
  let word = -1;
  for (let i = end - 1; i >= at; i--) word = (word << 8) | view.getUint8(i);
  return word;
}

function writeLargeVarint(view: DataView, at: number, value: number): number {
  for (let shift = 0; shift < LOW_BITS; shift += 7) view.setUint8(at++, (value >> shift) | 0x80);
  return writeVarint(view, at, Math.floor(value / LOW_RANGE));
}

function addHighBits(low: number, view: DataView, at: number, end: number): number {
  const high = at < end ? varintAt(view, at, Math.min(end, at + LOW_BYTES)) : NO_VARINT;
  const value = low + high * LOW_RANGE;
  return high > 0 && value <= Number.MAX_SAFE_INTEGER ? value : NO_VARINT;
}
