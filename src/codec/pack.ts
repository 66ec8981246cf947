/**
 * Writes the packed format. It gives up on whatever it cannot bring back as `structuredClone` would
 * (a Map, a cycle, a sparse array, anything large), and the caller falls back to V8's serializer.
 */
import { types } from 'node:util';
import * as format from './packed-format.js';
import { isWide, writeText } from './text.js';

/** Deeper values are rare, and a cycle looks like one. */
const MAX_DEPTH = 32;
/** Up to here, a loop over the characters is quicker than a call into Node. */
const SHORT_TEXT_LENGTH = 40;
/** Every write but that of a string or bytes fits in this, so each value checks for room once. */
const SLACK_BYTES = 16;
const GAVE_UP = -1;

const bytes = Buffer.alloc(format.MAX_PACKED_BYTES + SLACK_BYTES);
const { buffer } = bytes;
const view = new DataView(buffer);
let packing = false;

/** The result is a view of a shared buffer, good until the next call. */
export function pack(value: unknown, names: format.Names): Uint8Array | undefined {
  // A getter of the value being packed has called a cache.
  if (packing) return undefined;
  packing = true;
  try {
    const end = writeValue(value, 0, names, MAX_DEPTH);
    return end === GAVE_UP ? undefined : new Uint8Array(buffer, 0, end);
  } finally {
    packing = false;
  }
}

/** Like each function below, writes at `at` and returns where it stopped, or GAVE_UP. */
function writeValue(value: unknown, at: number, names: format.Names, depthLeft: number): number {
  if (at >= format.MAX_PACKED_BYTES) return GAVE_UP;
  if (typeof value === 'string') return writeString(value, at);
  if (typeof value === 'number') return writeNumber(value, at);
  if (typeof value === 'boolean') return writeType(value ? format.TRUE : format.FALSE, at);
  if (value === null) return writeType(format.NULL, at);
  if (value === undefined) return writeType(format.UNDEFINED, at);
  if (typeof value !== 'object' || depthLeft === 0) return GAVE_UP;
  if (Array.isArray(value)) return writeArray(value, at, names, depthLeft - 1);
  if (isOrdinary(value)) return writeObject(value, at, names, depthLeft - 1);
  if (types.isDate(value)) return writeFloat(format.DATE, Date.prototype.getTime.call(value), at);
  return types.isUint8Array(value) ? writeBytes(value, at) : GAVE_UP;
}

/** Whether a clone would be a plain object, as it is for an instance of a class. */
function isOrdinary(value: object): value is Record<string, unknown> {
  return (
    Object.getPrototypeOf(value) === Object.prototype ||
    Object.prototype.toString.call(value) === '[object Object]'
  );
}

function writeType(type: number, at: number): number {
  bytes[at] = type;
  return at + 1;
}

function writeCount(type: number, count: number, at: number): number {
  view.setUint16(writeType(type, at), count, true);
  return at + 3;
}

function writeFloat(type: number, value: number, at: number): number {
  view.setFloat64(writeType(type, at), value, true);
  return at + 9;
}

function writeNumber(value: number, at: number): number {
  if (!Object.is(value | 0, value)) return writeFloat(format.FLOAT64, value, at);
  view.setInt32(writeType(format.INT32, at), value, true);
  return at + 5;
}

function writeString(text: string, at: number): number {
  const { length } = text;
  const start = at + 3;
  if (start + length > format.MAX_PACKED_BYTES) return GAVE_UP;
  if (length <= SHORT_TEXT_LENGTH && writeShortLatin1(text, start)) {
    return writeCount(format.LATIN1, length, at) + length;
  }
  const wide = isWide(text);
  const lengthBytes = wide ? 2 * length : length;
  if (start + lengthBytes > format.MAX_PACKED_BYTES) return GAVE_UP;
  writeText(bytes, start, text, wide);
  return writeCount(wide ? format.UTF16 : format.LATIN1, lengthBytes, at) + lengthBytes;
}

function writeShortLatin1(text: string, start: number): boolean {
  let seen = 0;
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    seen |= code;
    bytes[start + i] = code;
  }
  return seen <= 0xff;
}

function writeBytes(value: Uint8Array, at: number): number {
  if (at + 3 + value.length > format.MAX_PACKED_BYTES) return GAVE_UP;
  const start = writeCount(Buffer.isBuffer(value) ? format.BUFFER : format.BYTES, value.length, at);
  // An empty array may be one whose buffer was transferred away, and copying from that throws.
  if (value.length > 0) bytes.set(value, start);
  return start + value.length;
}

function writeArray(array: unknown[], at: number, names: format.Names, depthLeft: number): number {
  const { length } = array;
  // The count differs if the array has holes or named properties. The loop catches both at once.
  if (length > format.MAX_PACKED_BYTES || Object.values(array).length !== length) return GAVE_UP;
  at = writeCount(format.ARRAY, length, at);
  for (let i = 0; i < length && at !== GAVE_UP; i++) {
    const item = array[i];
    if (item === undefined && !(i in array)) return GAVE_UP;
    at = writeValue(item, at, names, depthLeft);
  }
  return at;
}

function writeObject(
  object: Record<string, unknown>,
  at: number,
  names: format.Names,
  depthLeft: number,
): number {
  at = writeType(format.OBJECT, at);
  for (const name in object) {
    if (!Object.prototype.hasOwnProperty.call(object, name)) continue;
    const number = names.numberOf(name);
    if (number === undefined) return GAVE_UP;
    view.setUint16(at, number, true);
    at = number === format.SPELLED ? writeString(name, at + 2) : at + 2;
    if (at !== GAVE_UP) at = writeValue(object[name], at, names, depthLeft);
    if (at === GAVE_UP || at >= format.MAX_PACKED_BYTES) return GAVE_UP;
  }
  view.setUint16(at, format.END, true);
  return at + 2;
}
