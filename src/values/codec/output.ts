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

/** Up to here, a loop is quicker than a call into Node. Twice this must be a uint of one byte. */
const MAX_LOOPED_LENGTH = 20;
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
    this.maxBytes = Math.min(start + maxBytes, MAX_OUTPUT_BYTES);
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
    this.view.setUint8(this.at++, byte);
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
    if ((value | 0) !== value || Object.is(value, -0)) this.writeFloat(format.FLOAT, value);
    else if (value < 0) this.writeTagged(format.NEGATIVE, -value);
    else if (value > format.MAX_SMALL_NUMBER) this.writeTagged(format.POSITIVE, value);
    else this.writeByte(format.SMALL_NUMBER + value);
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
    const { view, at } = this;
    let all = 0;
    let i = 0;
    for (; i + 4 <= length; i += 4) {
      const a = unitAt(text, i),
        b = unitAt(text, i + 1),
        c = unitAt(text, i + 2),
        d = unitAt(text, i + 3);
      all |= a | b | c | d;
      view.setInt32(at + 1 + i, a | (b << 8) | (c << 16) | (d << 24), true);
    }
    for (; i < length; i++) {
      const code = unitAt(text, i);
      all |= code;
      view.setUint8(at + 1 + i, code);
    }
    if (all > 0xff) return this.writeShortWideString(text);
    view.setUint8(at, format.SHORT_TEXT + length);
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

  private writeShortWideString(text: string): void {
    const { length } = text;
    // The trial as UTF-16 may pass the limit, where the UTF-8 does not.
    if (this.at + 2 * length > this.end) return this.writeLongString(text);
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

  private writeLongString(text: string): void {
    const { length } = text;
    const wide = isWide(text);
    if (!wide && length <= format.MAX_SHORT_TEXT_LENGTH) {
      this.writeByte(format.SHORT_TEXT + length);
      writeText(this.bytes, this.at, text, false);
      this.at += length;
      return;
    }
    const utf8Bytes = wide ? utf8BytesIfSmaller(text) : undefined;
    this.writeByte(utf8Bytes !== undefined ? format.UTF8 : wide ? format.UTF16 : format.LATIN1);
    const start = this.claim(utf8Bytes ?? (wide ? 2 * length : length));
    if (utf8Bytes === undefined) writeText(this.bytes, start, text, wide);
    else writeUtf8(this.bytes, start, text);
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
