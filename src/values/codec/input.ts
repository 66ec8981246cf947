import { NO_VARINT, varintAt, varintBytes } from '../varint.js';
import { unreadable } from './failures.js';
import * as format from './format.js';
import { readText, readUtf8 } from './text.js';

/**
 * Bytes are turned into text this many at a time, and short strings are cut from that: one call into
 * Node rather than one for each. A substring keeps its parent alive, so this also bounds what it retains.
 */
export const MAX_SHARED_TEXT_BYTES = 2048;

const MAX_UINT = 2 ** 32 - 1;

const NO_BYTES = Buffer.alloc(0);
const NO_VIEW = new DataView(new ArrayBuffer(0));

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Reads the primitives of the format. The bytes are not trusted, so no read passes `end`. */
export class Input {
  bytes: Buffer = NO_BYTES;
  view: DataView = NO_VIEW;
  at = 0;
  end = 0;
  /** The bytes from `textStart` to `textEnd`, as Latin-1. */
  text = '';
  textStart = 0;
  textEnd = 0;

  /** `view` covers the same memory as `bytes`. */
  open(bytes: Buffer, start: number, end: number, view: DataView): this {
    this.bytes = bytes;
    this.view = view;
    this.at = start;
    this.end = end;
    this.text = '';
    this.textEnd = -1;
    return this;
  }

  /** Drops the reference to the bytes, which may be a whole segment. */
  close(): void {
    this.open(NO_BYTES, 0, 0, NO_VIEW);
  }

  /** Steps over a field, and returns where it starts. */
  skip(lengthBytes: number): number {
    const from = this.at;
    if (lengthBytes > this.end - from) throw unreadable();
    this.at = from + lengthBytes;
    return from;
  }

  readByte(): number {
    return this.bytes[this.skip(1)];
  }

  /** For a uint that is mostly below 128, such as a count. */
  readUint(): number {
    const { at } = this;
    const byte = this.bytes[at];
    if (byte > 0x7f || at >= this.end) return this.readLongUint();
    this.at = at + 1;
    return byte;
  }

  readLongUint(): number {
    const value = varintAt(this.view, this.at, this.end);
    if (value === NO_VARINT || value > MAX_UINT) throw unreadable();
    this.at += varintBytes(value);
    return value;
  }

  readFloat(): number {
    return this.view.getFloat64(this.skip(8), true);
  }

  /** Reads a length, and returns a view of that many bytes. */
  readBytes(): Buffer {
    return this.bytes.subarray(this.skip(this.readUint()), this.at);
  }

  readString(tag = this.readByte()): string {
    if (tag >= format.SHORT_TEXT) return this.readLatin1(tag - format.SHORT_TEXT);
    const lengthBytes = this.readUint();
    if (tag === format.LATIN1) return this.readLatin1(lengthBytes);
    const from = this.skip(lengthBytes);
    if (tag === format.UTF8) return readUtf8(this.bytes, this.view, from, this.at);
    if (tag !== format.UTF16 || lengthBytes % 2 !== 0) throw unreadable();
    return readText(this.bytes, from, this.at, true);
  }

  protected readLatin1(length: number): string {
    const { at, textStart } = this;
    if (at + length > this.textEnd) return this.readBeyondText(length);
    this.at = at + length;
    return this.text.substring(at - textStart, at + length - textStart);
  }

  private readBeyondText(length: number): string {
    const from = this.skip(length);
    if (length > MAX_SHARED_TEXT_BYTES / 2) return readText(this.bytes, from, this.at, false);
    this.textStart = from;
    this.textEnd = Math.min(from + MAX_SHARED_TEXT_BYTES, this.end);
    this.text = readText(this.bytes, from, this.textEnd, false);
    return this.text.substring(0, length);
  }
}
