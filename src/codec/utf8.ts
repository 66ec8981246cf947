/**
 * UTF-8 in which a lone surrogate takes the three bytes that its number gives, a form known as WTF-8.
 * Node's own conversions would lose it, and go a character at a time. These pass through the string's
 * UTF-16 units, which Node copies quickly, and step over ASCII four characters at a time.
 */
import { KiB } from '../support/numbers.js';
import { unreadable } from './failures.js';
import { readText, writeText } from './text.js';

/** UTF-8 is slower to write and to read than UTF-16, so it has to save an eighth. */
const MAX_BYTES_PER_UNIT = 1.75;
/** Of four bytes, and of two units, the bits that ASCII leaves clear. */
const BYTE_BITS = 0x80808080;
const UNIT_BITS = 0xff80ff80;

/** Text is converted in blocks of this many units, so any length takes the same memory. */
const BLOCK_UNITS = 8 * KiB;
/** A step may pass the end of a block by this much. */
const STEP_UNITS = 4;
const block = Buffer.allocUnsafeSlow(2 * (BLOCK_UNITS + STEP_UNITS));
const units = new DataView(block.buffer);

/** The size of wide text as UTF-8, or `undefined` if it is better off as UTF-16. */
export function utf8BytesIfSmaller(text: string): number | undefined {
  const maxBytes = MAX_BYTES_PER_UNIT * text.length;
  let total = text.length;
  for (let done = 0; done < text.length && total <= maxBytes;) {
    const end = loadBlock(text, done);
    total += countExtraBytes(units, end);
    done += end / 2;
  }
  return total <= maxBytes ? total : undefined;
}

export function writeUtf8(bytes: Buffer, start: number, text: string): void {
  for (let done = 0, at = start; done < text.length;) {
    const end = loadBlock(text, done);
    at = encodeBlock(units, end, bytes, at);
    done += end / 2;
  }
}

/** `view` covers the same memory as `bytes`. */
export function readUtf8(bytes: Buffer, view: DataView, start: number, end: number): string {
  const target = units;
  let text = '';
  let to = 0;
  for (let at = start; at < end;) {
    if (to >= 2 * BLOCK_UNITS) {
      text += readText(block, 0, to, true);
      to = 0;
    }
    const four = at + 4 <= end ? view.getInt32(at, true) : -1;
    if ((four & BYTE_BITS) === 0) {
      target.setInt32(to, (four & 0xff) | ((four & 0xff00) << 8), true);
      target.setInt32(to + 4, ((four >> 16) & 0xff) | ((four >> 24) << 16), true);
      at += 4;
      to += 8;
      continue;
    }
    let point = bytes[at++];
    if (point > 0x7f) {
      let following = Math.clz32(~point << 24) - 1;
      if (following < 1 || following > 3 || at + following > end) throw unreadable();
      point &= 0x3f >> following;
      for (; following > 0; following--) point = (point << 6) | (bytes[at++] & 0x3f);
    }
    if (point > 0xffff) {
      target.setUint16(to, 0xd7c0 + (point >> 10), true);
      to += 2;
      point = 0xdc00 | (point & 0x3ff);
    }
    target.setUint16(to, point, true);
    to += 2;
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

function isFourAscii(source: DataView, from: number, end: number): boolean {
  if (from + 8 > end) return false;
  return ((source.getInt32(from, true) | source.getInt32(from + 4, true)) & UNIT_BITS) === 0;
}

function pointAt(source: DataView, from: number, end: number): number {
  const unit = source.getUint16(from, true);
  if ((unit & 0xfc00) !== 0xd800 || from + 2 === end) return unit;
  const next = source.getUint16(from + 2, true);
  return (next & 0xfc00) === 0xdc00 ? ((unit - 0xd7c0) << 10) | (next & 0x3ff) : unit;
}

/** How many bytes the units take beyond one each. */
function countExtraBytes(source: DataView, end: number): number {
  let count = 0;
  for (let from = 0; from < end;) {
    if (isFourAscii(source, from, end)) {
      from += 8;
      continue;
    }
    const point = pointAt(source, from, end);
    count += point > 0x7ff ? 2 : point > 0x7f ? 1 : 0;
    from += point > 0xffff ? 4 : 2;
  }
  return count;
}

function encodeBlock(source: DataView, end: number, bytes: Buffer, at: number): number {
  for (let from = 0; from < end;) {
    if (isFourAscii(source, from, end)) {
      const first = source.getInt32(from, true);
      const second = source.getInt32(from + 4, true);
      bytes[at++] = first;
      bytes[at++] = first >> 16;
      bytes[at++] = second;
      bytes[at++] = second >> 16;
      from += 8;
      continue;
    }
    const point = pointAt(source, from, end);
    let following = point > 0xffff ? 3 : point > 0x7ff ? 2 : point > 0x7f ? 1 : 0;
    bytes[at++] = following === 0 ? point : (0xff80 >> following) | (point >> (6 * following));
    while (following-- > 0) bytes[at++] = 0x80 | ((point >> (6 * following)) & 0x3f);
    from += point > 0xffff ? 4 : 2;
  }
  return at;
}
