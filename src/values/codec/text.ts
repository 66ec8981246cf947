/**
 * Strings to bytes and back, exactly: as Latin-1, UTF-16 or WTF-8.
 *
 * WTF-8 is UTF-8 in which a lone surrogate takes three bytes like any other code point. Node's own
 * UTF-8 would lose it, so the conversion is done here. It works on blocks of UTF-16 units, which Node
 * copies quickly, finds runs of ASCII a word at a time, and leaves a long run to Node, as Latin-1.
 */
import { KiB } from '../../support/numbers.js';
import { unreadable } from './failures.js';

type Slice = (this: Buffer, start: number, end: number) => string;
type Write = (this: Buffer, text: string, start: number, lengthBytes: number) => number;
type TextMethods = Record<'latin1Slice' | 'ucs2Slice', Slice> &
  Record<'latin1Write' | 'ucs2Write', Write>;

export const DOCUMENTED_METHODS: TextMethods = {
  latin1Slice(start, end) {
    return this.toString('latin1', start, end);
  },
  ucs2Slice(start, end) {
    return this.toString('utf16le', start, end);
  },
  latin1Write(text, start, lengthBytes) {
    return this.write(text, start, lengthBytes, 'latin1');
  },
  ucs2Write(text, start, lengthBytes) {
    return this.write(text, start, lengthBytes, 'utf16le');
  },
};

/**
 * Node, Bun and Deno have undocumented methods behind `Buffer#write` and `Buffer#toString`. Calling
 * them directly skips the parsing of arguments, a third of the cost for a short string. If they are
 * missing, or fail a trial, the documented methods take their place.
 */
export function textMethodsOf(prototype: object): TextMethods {
  const methods = prototype as TextMethods;
  const bytes = Buffer.alloc(6);
  try {
    methods.latin1Write.call(bytes, '\xe9', 1, 1);
    methods.ucs2Write.call(bytes, '\ud800', 2, 2);
    const text = methods.latin1Slice.call(bytes, 1, 2) + methods.ucs2Slice.call(bytes, 2, 4);
    return text === '\xe9\ud800' ? methods : DOCUMENTED_METHODS;
  } catch {
    return DOCUMENTED_METHODS;
  }
}

const { latin1Slice, ucs2Slice, latin1Write, ucs2Write } = textMethodsOf(
  Buffer.prototype as object,
);

/** V8 answers this at once for a string that it holds as one byte a character. */
const BEYOND_LATIN1 = /[\u0100-\uffff]/;

/**
 * V8 has many layouts for strings. Once `text.charCodeAt` has met more than four, as it does among real
 * values, it looks the method up anew for each character, which takes longer than the rest of the loop.
 */
export function unitAt(text: string, index: number): number {
  return String.prototype.charCodeAt.call(text, index);
}

export function isWide(text: string): boolean {
  return BEYOND_LATIN1.test(text);
}

export function writeText(bytes: Buffer, start: number, text: string, wide: boolean): void {
  if (wide) ucs2Write.call(bytes, text, start, 2 * text.length);
  else latin1Write.call(bytes, text, start, text.length);
}

export function readText(bytes: Buffer, start: number, end: number, wide: boolean): string {
  return wide ? ucs2Slice.call(bytes, start, end) : latin1Slice.call(bytes, start, end);
}

/** UTF-8 is slower to write and to read than UTF-16, so it has to save an eighth. */
const MAX_BYTES_PER_UNIT = 1.75;
/** The bits that are clear in a word of ASCII: as four bytes, and as two UTF-16 units. */
const BYTE_BITS = 0x80808080 | 0;
const UNIT_BITS = 0xff80ff80 | 0;
/** For a run of ASCII this long, a call into Node is quicker than a loop. */
const LONG_RUN = 96;

/** Text is converted in blocks of this many units, so any length takes the same memory. */
const BLOCK_UNITS = 8 * KiB;
/** A block may run over by a short run and a surrogate pair. */
const block = Buffer.allocUnsafeSlow(2 * (BLOCK_UNITS + LONG_RUN + 2));
const units = new DataView(block.buffer);

/** The size of wide text as UTF-8, or `undefined` if it is better off as UTF-16. */
export function utf8BytesIfSmaller(text: string): number | undefined {
  let total = text.length;
  for (let done = 0, end: number; done < text.length; done += end / 2) {
    end = loadBlock(text, done);
    for (let from = skipAsciiUnits(0, end), last = 0; from < end;) {
      const unit = units.getUint16(from, true);
      total += extraBytes(unit, last);
      from = (unit | last) > 0x7f ? from + 2 : skipAsciiUnits(from, end);
      last = unit;
    }
    if (!isUtf8Smaller(total, text)) return undefined;
  }
  return total;
}

export function isUtf8Smaller(utf8Bytes: number, text: string): boolean {
  return utf8Bytes <= MAX_BYTES_PER_UNIT * text.length;
}

/** The bytes of UTF-8 that a unit needs beyond one. A surrogate pair is charged to its first half. */
export function extraBytes(unit: number, unitBefore: number): number {
  if (unit <= 0x7ff) return (unit + 0xff80) >> 16;
  return (unit & 0xfc00) === 0xdc00 && (unitBefore & 0xfc00) === 0xd800 ? 0 : 2;
}

export function writeUtf8(bytes: Buffer, at: number, text: string): void {
  for (let done = 0, end: number; done < text.length; done += end / 2) {
    end = loadBlock(text, done);
    for (let from = 0; from < end;) {
      const stop = skipAsciiUnits(from, end);
      if (stop - from < 2 * LONG_RUN) {
        for (; from < stop; from += 2) bytes[at++] = block[from];
      } else {
        writeText(bytes, at, text.slice(done + from / 2, done + stop / 2), false);
        at += (stop - from) / 2;
        from = stop;
      }
      for (let point; from < end && (point = pointAt(from, end)) > 0x7f;) {
        at = writePoint(bytes, at, point);
        from += point > 0xffff ? 4 : 2;
      }
    }
  }
}

/** Writes a code point as UTF-8, and returns the offset after it. */
export function writePoint(bytes: Buffer, at: number, point: number): number {
  let following = point <= 0x7f ? 0 : point <= 0x7ff ? 1 : point <= 0xffff ? 2 : 3;
  bytes[at++] = following === 0 ? point : (0xff80 >> following) | (point >> (6 * following));
  while (following-- > 0) bytes[at++] = 0x80 | ((point >> (6 * following)) & 0x3f);
  return at;
}

/** `view` covers the same memory as `bytes`. */
export function readUtf8(bytes: Buffer, view: DataView, at: number, end: number): string {
  let text = '';
  let to = 0;
  while (at < end) {
    const stop = skipAsciiBytes(view, at, end);
    if (stop - at < LONG_RUN && to < 2 * BLOCK_UNITS) {
      for (; at < stop; to += 2) units.setUint16(to, bytes[at++], true);
    } else {
      text += readText(block, 0, to, true) + readText(bytes, at, stop, false);
      at = stop;
      to = 0;
    }
    for (let lead; at < end && (lead = bytes[at]) > 0x7f && to < 2 * BLOCK_UNITS;) {
      const following = Math.clz32(~lead << 24) - 1;
      if (following < 1 || following > 3 || at + following >= end) throw unreadable();
      let point = ((lead & (0x3f >> following)) << 6) | (bytes[at + 1] & 0x3f);
      for (let i = 2; i <= following; i++) point = (point << 6) | (bytes[at + i] & 0x3f);
      at += 1 + following;
      to = putPoint(to, point);
    }
  }
  return text + readText(block, 0, to, true);
}

/** Copies the next units of `text` to the block, never half of a pair, and returns their size in bytes. */
function loadBlock(text: string, from: number): number {
  let to = Math.min(from + BLOCK_UNITS, text.length);
  if (to < text.length && text.codePointAt(to - 1)! > 0xffff) to++;
  writeText(block, 0, text.slice(from, to), true);
  return 2 * (to - from);
}

function skipAsciiBytes(view: DataView, at: number, end: number): number {
  while (
    at + 8 <= end &&
    ((view.getInt32(at, true) | view.getInt32(at + 4, true)) & BYTE_BITS) === 0
  )
    at += 8;
  while (at < end && view.getUint8(at) <= 0x7f) at++;
  return at;
}

function skipAsciiUnits(at: number, end: number): number {
  const view = units;
  while (
    at + 8 <= end &&
    ((view.getInt32(at, true) | view.getInt32(at + 4, true)) & UNIT_BITS) === 0
  )
    at += 8;
  while (at < end && view.getUint16(at, true) <= 0x7f) at += 2;
  return at;
}

function pointAt(at: number, end: number): number {
  const unit = units.getUint16(at, true);
  if ((unit & 0xfc00) !== 0xd800 || at + 2 === end) return unit;
  const next = units.getUint16(at + 2, true);
  return (next & 0xfc00) === 0xdc00 ? ((unit - 0xd7c0) << 10) | (next & 0x3ff) : unit;
}

/** Adds a code point to the block, and returns the offset after it. */
function putPoint(at: number, point: number): number {
  const isPair = point > 0xffff;
  units.setUint16(at, isPair ? 0xd7c0 + (point >> 10) : point, true);
  if (isPair) units.setUint16(at + 2, 0xdc00 | (point & 0x3ff), true);
  return at + (isPair ? 4 : 2);
}
