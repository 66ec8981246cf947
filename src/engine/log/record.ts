/**
 * The layout of a record in the log. Nothing else knows these offsets. All fields are little-endian,
 * and records start at multiples of four bytes. The layout is free to change between releases, since
 * snapshots and the Redis tier have formats of their own.
 *
 *     0        2        4                8                                16
 *     +--------+--------+----------------+--------------------------------+
 *     | flags  | length | identity       | lastAccess (56) | accesses (8) |
 *     +--------+--------+----------------+--------------------------------+
 *     | lifetime, if MORTAL                                               |
 *     +-------------------------------------------------------------------+
 *     | payload: the key, the value, then tag references if TAGGED        |
 *     +-------------------------------------------------------------------+
 *
 * `length` is that of the whole record, before padding. `identity` is the owner's slot (18 bits) and
 * the key's length (14 bits). The hash is not kept: the cleaner works it out again, which saves four
 * bytes an entry.
 *
 * A lifetime takes one of three forms, each of f64s:
 *
 *     EXPIRES:  | expiresAt |
 *     GRACED:   | expiresAt | discardAt |
 *     SLIDING:  | expiresAt | slideMs | discardAt |
 *
 * A CHUNKED entry is too large for one record. Its payload is in a chain of CHUNK records, and it
 * holds a descriptor instead:
 *
 *     descriptor:  | keyBytes | valueBytes | footprint | hash | firstChunk |    4 bytes each
 *     chunk:       | flags | length | previous | entry | next | a piece of the payload |
 *
 * Once written, a record changes only in its DEAD flag, its access and lifetime fields, its links and a tag's
 * weight, unless it is overwritten whole while no pass holds its segment.
 */

export const HEADER_BYTES = 16;
export const DESCRIPTOR_BYTES = 20;
export const SLOT_COUNT = 2 ** 18;
export const MAX_ACCESSES = 255;
/** So that a descriptor's fields, and a footprint, stay below 2^31. */
export const MAX_PAYLOAD_BYTES = 2 ** 31 - 2 ** 24;

/** How the value is encoded. */
export const KIND_MASK = 0b111;
/** The form of the lifetime. Each equals the bytes that its fields take. */
export const MORTAL = 0b11000;
export const EXPIRES = 8;
export const GRACED = 16;
export const SLIDING = 24;
/** The key is UTF-16 rather than Latin-1. */
export const WIDE_KEY = 1 << 5;
/** Not an entry, but the record that stands for a tag. Its key is the tag's name. */
export const TAG = 1 << 6;
/** Two records have the same key only if they agree in these flags. */
export const KEY_FORM = WIDE_KEY | TAG;
export const TAGGED = 1 << 7;
/** An entry with none of these can neither expire nor be invalidated by a tag. */
export const PERISHABLE = MORTAL | TAGGED;
export const CHUNKED = 1 << 8;
export const CHUNK = 1 << 9;
export const DEAD = 1 << 10;
/** The value is in the layout of `compression/format.ts`. Its kind is that of the plain value. */
export const COMPRESSED = 1 << 11;

export function flagsOf(view: DataView, at: number): number {
  return view.getUint16(at, true);
}

export function isDead(view: DataView, at: number): boolean {
  return (flagsOf(view, at) & DEAD) !== 0;
}

export function markDead(view: DataView, at: number): void {
  view.setUint16(at, flagsOf(view, at) | DEAD, true);
}

export function lengthOf(view: DataView, at: number): number {
  return view.getUint16(at + 2, true);
}

export function padded(lengthBytes: number): number {
  return (lengthBytes + 3) & ~3;
}

/** The distance to the next record. */
export function sizeOf(view: DataView, at: number): number {
  return padded(lengthOf(view, at));
}

/** The distance from the start of a record to its payload. */
export function payloadOffset(flags: number): number {
  return HEADER_BYTES + (flags & MORTAL);
}

export function identity(slot: number, keyBytes: number): number {
  return slot | (keyBytes << 18);
}

function identityOf(view: DataView, at: number): number {
  return view.getInt32(at + 4, true);
}

export function slotOf(view: DataView, at: number): number {
  return identityOf(view, at) & (SLOT_COUNT - 1);
}

export function inlineKeyBytesOf(view: DataView, at: number): number {
  return identityOf(view, at) >>> 18;
}

export function writeHeader(
  view: DataView,
  at: number,
  flags: number,
  lengthBytes: number,
  identityWord: number,
): void {
  view.setInt32(at, flags | (lengthBytes << 16), true);
  view.setInt32(at + 4, identityWord, true);
}

/** It is signed: an entry from a snapshot may have been last used before this cache's first tick. */
export function lastAccessOf(view: DataView, at: number): number {
  return view.getUint32(at + 8, true) + ((view.getInt32(at + 12, true) << 8) >> 8) * 2 ** 32;
}

export function accessesOf(view: DataView, at: number): number {
  return view.getUint8(at + 15);
}

export function writeAccess(view: DataView, at: number, tick: number, accesses: number): void {
  view.setInt32(at + 8, tick | 0, true);
  view.setInt32(at + 12, (Math.floor(tick / 2 ** 32) & 0xffffff) | (accesses << 24), true);
}

/** When `get` stops returning the entry. */
export function expiresAtOf(view: DataView, at: number): number {
  return flagsOf(view, at) & MORTAL ? view.getFloat64(at + HEADER_BYTES, true) : Infinity;
}

/** When the entry's stale window ends, and it can be removed. */
export function discardAtOf(view: DataView, at: number): number {
  const flags = flagsOf(view, at);
  return flags & MORTAL ? view.getFloat64(at + payloadOffset(flags) - 8, true) : Infinity;
}

/** The lifetime that each hit gives the entry anew, or 0. */
export function slideMsOf(view: DataView, at: number): number {
  const slides = (flagsOf(view, at) & MORTAL) === SLIDING;
  return slides ? view.getFloat64(at + HEADER_BYTES + 8, true) : 0;
}

/** How long the entry is kept after it expires. */
export function graceMsOf(view: DataView, at: number): number {
  const expiresAt = expiresAtOf(view, at);
  return expiresAt === Infinity ? 0 : discardAtOf(view, at) - expiresAt;
}

/** Writes the fields that the record has. */
export function writeLifetime(
  view: DataView,
  at: number,
  expiresAt: number,
  discardAt: number,
  slideMs: number,
): void {
  const form = flagsOf(view, at) & MORTAL;
  if (form >= EXPIRES) view.setFloat64(at + HEADER_BYTES, expiresAt, true);
  if (form >= GRACED) view.setFloat64(at + HEADER_BYTES + form - 8, discardAt, true);
  if (form === SLIDING) view.setFloat64(at + HEADER_BYTES + 8, slideMs, true);
}

/** The fields of a descriptor, as offsets for `describedField`. */
const KEY_BYTES = 0;
const VALUE_BYTES = 4;
const FOOTPRINT = 8;
export const HASH = 12;
export const FIRST_CHUNK = 16;

export function describedField(view: DataView, at: number, field: number): number {
  return view.getInt32(at + payloadOffset(flagsOf(view, at)) + field, true);
}

export function describeField(view: DataView, at: number, field: number, value: number): void {
  view.setInt32(at + payloadOffset(flagsOf(view, at)) + field, value, true);
}

export function writeDescriptor(
  view: DataView,
  at: number,
  keyBytes: number,
  valueBytes: number,
  footprintBytes: number,
  hash: number,
): void {
  describeField(view, at, KEY_BYTES, keyBytes);
  describeField(view, at, VALUE_BYTES, valueBytes);
  describeField(view, at, FOOTPRINT, footprintBytes);
  describeField(view, at, HASH, hash);
}

/** The links of a chunk, as offsets for `linkOf`. Each is an address. */
export const PREVIOUS = 4;
export const ENTRY = 8;
export const NEXT = 12;

export function linkOf(view: DataView, at: number, link: number): number {
  return view.getInt32(at + link, true);
}

export function writeLink(view: DataView, at: number, link: number, address: number): void {
  view.setInt32(at + link, address, true);
}

export function keyBytesOf(view: DataView, at: number): number {
  if (flagsOf(view, at) & CHUNKED) return describedField(view, at, KEY_BYTES);
  return inlineKeyBytesOf(view, at);
}

/** The length of the payload after the key: the value and any tag references. */
export function valueBytesOf(view: DataView, at: number): number {
  const flags = flagsOf(view, at);
  if (flags & CHUNKED) return describedField(view, at, VALUE_BYTES);
  return lengthOf(view, at) - payloadOffset(flags) - inlineKeyBytesOf(view, at);
}

export function payloadBytesOf(view: DataView, at: number): number {
  return keyBytesOf(view, at) + valueBytesOf(view, at);
}

/** The bytes of log that an entry takes, its chunks included. */
export function footprintOf(view: DataView, at: number): number {
  return flagsOf(view, at) & CHUNKED ? describedField(view, at, FOOTPRINT) : sizeOf(view, at);
}

/**
 * Prefetches the two cache lines after a record's header, so that they arrive together with it. JavaScript
 * has no prefetch instruction, so this is a plain read whose result the caller must keep.
 */
export function prefetch(segment: Uint8Array, at: number): number {
  const lastOffset = segment.length - 1;
  return segment[(at + 64) & lastOffset] ^ segment[(at + 128) & lastOffset];
}

/** Copies whole words, front to back, so it can also move a record towards the start of its segment. */
export function copyWords(
  source: DataView,
  from: number,
  target: DataView,
  to: number,
  sizeBytes: number,
): void {
  for (let done = 0; done < sizeBytes; done += 4) {
    target.setInt32(to + done, source.getInt32(from + done, true), true);
  }
}
