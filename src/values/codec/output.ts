import type { Scratch } from '../../support/scratch.js';
import { writeVarint } from '../varint.js';
import type { Refusal } from './failures.js';
import * as format from './format.js';
import {
  extraBytes,
  isUtf8Smaller,
  isWide,
  unitAt,
  utf8BytesIfSmaller,
  writePoint,
  writeText,
  writeUtf8,
} from './text.js';

/** Up to here, a loop is quicker than a call into Node. */
const MAX_LOOPED_LENGTH = 24;
/** The same for text beyond Latin-1. Twice this must be a uint of one byte. */
const MAX_LOOPED_WIDE_LENGTH = 32;
/** A tag and any one number fit in this. */
const FIELD_BYTES = 16;
/** So that every offset is a 32-bit integer. */
const MAX_OUTPUT_BYTES = 2 ** 31 - 1;

/**
 * Writes the primitives of the format to a scratch buffer, up to a limit. Strings and bytes make room
 * for themselves. Before any other field, the caller must `reserve`.
 */
export class Output {
  bytes: Buffer;
  view: DataView;
  at = 0;
  protected refusal: Refusal | undefined = undefined;
  private maxBytes = 0;
  /** How far `at` can go before the buffer must grow, or the value be refused. */
  private end = 0;

  constructor(protected readonly scratch: Scratch) {
    this.bytes = scratch.bytes;
    this.view = scratch.view;
  }

  /** Starts a new output at the offset `start`, which may take `maxBytes` from there. */
  open(start: number, maxBytes: number): this {
    this.scratch.lend(start + FIELD_BYTES);
    this.at = start;
    this.maxBytes = Math.min(start + maxBytes, MAX_OUTPUT_BYTES) | 0;
    this.followScratch();
    return this;
  }

  /** How many more bytes the limit allows. */
  get roomBytes(): number {
    return this.maxBytes - this.at;
  }

  /** Refuses the value unless the limit allows `lengthBytes` more. Call it before copying or converting. */
  checkRoom(lengthBytes: number): void {
    if (lengthBytes > this.roomBytes) this.refuse('entry-too-large');
  }

  /** Makes room for `lengthBytes`, and for a field besides. */
  reserve(lengthBytes: number): void {
    if (this.at + lengthBytes > this.end) this.grow(lengthBytes);
  }

  writeByte(byte: number): void {
    this.bytes[this.at++] = byte;
  }

  writeUint(value: number): void {
    this.at = writeVarint(this.view, this.at, value);
  }

  writeTagged(tag: number, uint: number): void {
    const { view, at } = this;
    view.setUint8(at, tag);
    this.at = writeVarint(view, at + 1, uint);
  }

  writeFloat(tag: number, value: number): void {
    const { view, at } = this;
    view.setUint8(at, tag);
    view.setFloat64(at + 1, value, true);
    this.at = at + 9;
  }

  writeNumber(value: number): void {
    const integer = value | 0;
    if (!Object.is(integer, value)) this.writeFloat(format.FLOAT, value);
    else if (integer < 0) this.writeTagged(format.NEGATIVE, -value);
    else if (integer > format.MAX_SMALL_NUMBER) this.writeTagged(format.POSITIVE, integer);
    else this.writeByte(format.SMALL_NUMBER + integer);
  }

  writeBigInt(value: bigint): void {
    if (BigInt.asIntN(64, value) === value) {
      this.writeByte(format.BIGINT);
      this.view.setBigInt64(this.at, value, true);
      this.at += 8;
      return;
    }
    const maxBits = 8 * Math.max(0, this.roomBytes) + 1;
    if (BigInt.asIntN(maxBits, value) !== value) this.refuse('entry-too-large');
    const digits = (value < 0n ? -value : value).toString(16);
    this.writeByte(value < 0n ? format.HUGE_NEGATIVE : format.HUGE_POSITIVE);
    const start = this.claim(Math.ceil(digits.length / 2));
    this.bytes.write(digits.length % 2 === 0 ? digits : `0${digits}`, start, 'hex');
  }

  writeString(text: string): void {
    const { length } = text;
    this.reserve(length);
    if (length > MAX_LOOPED_LENGTH) return this.writeLongString(text);
    const { bytes, at } = this;
    let allBits = 0;
    for (let i = 0; i < length; i++) allBits |= bytes[at + 1 + i] = unitAt(text, i);
    if (allBits > 0xff) return this.writeWideString(text);
    bytes[at] = format.SHORT_TEXT + length;
    this.at = at + 1 + length;
  }

  /** Writes a length, and then the bytes. */
  writeBytes(source: Uint8Array): void {
    const start = this.claim(source.length);
    this.bytes.set(source, start);
  }

  /** Gives up on the value. The error only unwinds the stack: the catcher reads `refusal`. */
  protected refuse(refusal: Refusal): never {
    this.refusal = refusal;
    throw new RangeError(refusal);
  }

  /** Takes up the scratch's buffer, which may be a new one. */
  private followScratch(): void {
    const { bytes, view, sizeBytes } = this.scratch;
    this.bytes = bytes;
    this.view = view;
    this.end = Math.min(sizeBytes - FIELD_BYTES, this.maxBytes);
  }

  private writeWideString(text: string): void {
    const { length } = text;
    // The loop writes UTF-16 first, which may pass the limit where UTF-8 would not.
    if (length > MAX_LOOPED_WIDE_LENGTH || this.at + 2 * length > this.end)
      return this.writeLongWideString(text);
    const { bytes, view } = this;
    const start = this.at + 2;
    let utf8Bytes = length;
    for (let i = 0, last = 0; i < length; i++) {
      const unit = unitAt(text, i);
      view.setUint16(start + 2 * i, unit, true);
      utf8Bytes += extraBytes(unit, last);
      last = unit;
    }
    if (!isUtf8Smaller(utf8Bytes, text)) {
      this.writeTagged(format.UTF16, 2 * length);
      this.at += 2 * length;
      return;
    }
    this.writeTagged(format.UTF8, utf8Bytes);
    for (let i = 0, at = start; i < length; i++) {
      const point = String.prototype.codePointAt.call(text, i)!;
      at = writePoint(bytes, at, point);
      if (point > 0xffff) i++;
    }
    this.at += utf8Bytes;
  }

  private writeLongWideString(text: string): void {
    const utf8Bytes = utf8BytesIfSmaller(text);
    this.writeByte(utf8Bytes === undefined ? format.UTF16 : format.UTF8);
    const start = this.claim(utf8Bytes ?? 2 * text.length);
    if (utf8Bytes === undefined) writeText(this.bytes, start, text, true);
    else writeUtf8(this.bytes, start, text);
  }

  private writeLongString(text: string): void {
    if (isWide(text)) return this.writeWideString(text);
    const { length } = text;
    if (length > format.MAX_SHORT_TEXT_LENGTH) this.writeTagged(format.LATIN1, length);
    else this.writeByte(format.SHORT_TEXT + length);
    writeText(this.bytes, this.at, text, false);
    this.at += length;
  }

  /** Writes a length, steps over that many bytes, and returns where they start. */
  private claim(lengthBytes: number): number {
    this.reserve(lengthBytes);
    this.writeUint(lengthBytes);
    this.at += lengthBytes;
    return this.at - lengthBytes;
  }

  private grow(lengthBytes: number): void {
    this.checkRoom(lengthBytes);
    this.scratch.grow(Math.min(2 * this.at + lengthBytes, this.maxBytes) + FIELD_BYTES, this.at);
    this.followScratch();
  }
}
