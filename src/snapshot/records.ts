/**
 * The upper layer of the format: records, to and from the payloads of blocks.
 *
 * The reader's bytes have passed a checksum, but anyone can compute one, so it trusts no field. Its
 * memory grows only with bytes that have arrived, never with a length that promises them.
 */
import type { Evidence } from '../engine/arbiter/learning/profile.js';
import { freeBuffer } from '../support/free-buffer.js';
import type { Encoded } from '../values/codec/encoded.js';
import { isWide, readText, writeText } from '../values/codec/text.js';
import { NO_VARINT, varintAt, varintBytes, writeVarint } from '../values/varint.js';
import * as format from './format.js';

/** More than the fields of any record take, apart from its texts and its value. */
const MAX_FIELDS_BYTES = 80;
const MAX_UINT_BYTES = 8;
const WORD_BYTES = 4;

/** A queue of bytes, which join at `end` and leave from `start`. It grows to hold a whole record. */
class ByteQueue {
  protected bytes = Buffer.allocUnsafeSlow(2 * format.MAX_BLOCK_BYTES);
  protected memory = this.bytes.buffer;
  protected view = new DataView(this.memory);
  protected start = 0;
  protected end = 0;

  get lengthBytes(): number {
    return this.end - this.start;
  }

  free(): void {
    freeBuffer(this.memory);
  }

  /** Moves what is queued to the front. */
  protected rewind(): void {
    if (this.start === 0) return;
    this.bytes.copyWithin(0, this.start, this.end);
    this.end -= this.start;
    this.start = 0;
  }

  /** Grows to hold `sizeBytes`, if it must, and leaves each byte at its offset. */
  protected ensure(sizeBytes: number): void {
    if (sizeBytes <= this.bytes.length) return;
    const grown = Buffer.allocUnsafeSlow(Math.ceil(1.25 * sizeBytes));
    this.bytes.copy(grown, 0, 0, this.end);
    this.free();
    this.bytes = grown;
    this.memory = grown.buffer;
    this.view = new DataView(this.memory);
  }
}

/** Writes records, and hands them out as the payloads of blocks. */
export class RecordWriter extends ByteQueue {
  private recordStart = 0;

  /** Use the result before writing another record, which overwrites it. */
  takePayload(): Uint8Array {
    const from = this.start;
    this.start = Math.min(this.end, from + format.MAX_BLOCK_BYTES);
    return this.bytes.subarray(from, this.start);
  }

  writeAppVersion(version: string): void {
    this.open(format.APP_VERSION);
    this.text(version);
    this.close();
  }

  writeClock(readingMs: number): void {
    this.open(format.CLOCK);
    this.float(readingMs);
    this.close();
  }

  writeTenant(number: number, share: number, id: string): void {
    this.open(format.TENANT);
    this.uint(number);
    this.float(share);
    this.text(id);
    this.close();
  }

  /** With no number, the evidence is for the tenants that have no such record of their own. */
  writeReuse(tenantNumber: number | undefined, evidence: readonly Evidence[]): void {
    this.open(format.REUSE);
    this.uint(tenantNumber === undefined ? 0 : tenantNumber + 1);
    for (const { accesses, ageTicks, reads, waitedTicks } of evidence) {
      this.ensure(this.end + MAX_FIELDS_BYTES);
      this.bytes[this.end++] = accesses;
      this.uint(ageTicks);
      this.float(reads);
      this.float(waitedTicks);
    }
    this.close();
  }

  /** `key` is Latin-1, or else UTF-16. */
  writeEntry(
    header: format.EntryHeader,
    key: Uint8Array,
    isKeyWide: boolean,
    value: Encoded,
  ): void {
    const { ttlMs, graceMs, slideMs, tagNames } = header;
    this.open(format.ENTRY);
    this.uint(header.tenantNumber);
    this.uint(header.ageTicks);
    this.bytes[this.end++] = header.accesses;
    this.bytes[this.end++] = header.kind;
    this.bytes[this.end++] =
      (ttlMs < Infinity ? format.HAS_TTL : 0) |
      (graceMs > 0 ? format.HAS_GRACE : 0) |
      (slideMs > 0 ? format.HAS_SLIDE : 0) |
      (tagNames ? format.HAS_TAGS : 0);
    if (ttlMs < Infinity) this.float(ttlMs);
    if (graceMs > 0) this.float(graceMs);
    if (slideMs > 0) this.float(slideMs);
    if (tagNames) {
      this.uint(tagNames.length);
      for (const name of tagNames) this.text(name);
    }
    this.openText(key.length, isKeyWide);
    this.bytes.set(key, this.end);
    this.end += key.length;
    this.ensure(this.end + value.lengthBytes);
    value.writeTo(this.bytes, this.end);
    this.end += value.lengthBytes;
    this.close();
  }

  private open(type: number): void {
    this.rewind();
    this.ensure(this.end + MAX_FIELDS_BYTES);
    this.recordStart = this.end;
    this.bytes[this.end] = type;
    this.end += format.RECORD_HEADER_BYTES;
  }

  private close(): void {
    const bodyBytes = this.end - this.recordStart - format.RECORD_HEADER_BYTES;
    this.view.setUint32(this.recordStart + 1, bodyBytes, true);
  }

  private uint(value: number): void {
    this.end = writeVarint(this.view, this.end, value);
  }

  private float(value: number): void {
    this.view.setFloat64(this.end, value, true);
    this.end += 8;
  }

  private text(text: string): void {
    const wide = isWide(text);
    const lengthBytes = wide ? 2 * text.length : text.length;
    this.openText(lengthBytes, wide);
    writeText(this.bytes, this.end, text, wide);
    this.end += lengthBytes;
  }

  private openText(lengthBytes: number, wide: boolean): void {
    this.ensure(this.end + MAX_UINT_BYTES + lengthBytes);
    this.uint(2 * lengthBytes + (wide ? 1 : 0));
  }
}

/** A text that is still in the reader's buffer. Most keys are restored without becoming strings. */
export class Text {
  bytes!: Buffer;
  /** A view of `bytes`. A word past the end of the text can be read too. */
  view!: DataView;
  start = 0;
  lengthBytes = 0;
  isWide = false;

  toString(): string {
    return readText(this.bytes, this.start, this.start + this.lengthBytes, this.isWide);
  }
}

export interface RecordHandler {
  /** The body of a larger entry is dropped as it arrives. */
  readonly maxEntryBytes: number;
  onAppVersion(version: string): void;
  onClock(readingMs: number): void;
  onTenant(number: number, share: number, id: string): void;
  onReuse(tenantNumber: number | undefined, evidence: Evidence[]): void;
  /** The reader reuses all three arguments after this call. */
  onEntry(header: format.EntryHeader, key: Text, value: Uint8Array): void;
  onOversizedEntry(): void;
}

export class RecordReader extends ByteQueue {
  private readonly header = new format.EntryHeader();
  private readonly lastText = new Text();
  private recordEnd = 0;
  /** What is still to come of a record that is being passed over. */
  private unwantedBytes = 0;

  constructor(private readonly handler: RecordHandler) {
    super();
  }

  addPayload(payload: Uint8Array): void {
    const droppedBytes = Math.min(this.unwantedBytes, payload.length);
    this.unwantedBytes -= droppedBytes;
    this.rewind();
    this.ensure(this.end + payload.length + WORD_BYTES);
    Object.assign(this.lastText, { bytes: this.bytes, view: this.view });
    this.bytes.set(payload.subarray(droppedBytes), this.end);
    this.end += payload.length - droppedBytes;
  }

  /** Call after the last payload has been read. */
  checkEnd(): void {
    if (this.lengthBytes + this.unwantedBytes > 0) throw format.damaged('its last record is cut');
  }

  /** Passes a record to the handler. Returns the bytes read, or 0 if it needs another payload. */
  readRecord(): number {
    const { start, lengthBytes: queuedBytes } = this;
    if (queuedBytes < format.RECORD_HEADER_BYTES) return 0;
    const type = this.bytes[start];
    const sizeBytes = format.RECORD_HEADER_BYTES + this.view.getUint32(start + 1, true);
    if (type < format.CLOCK || type > format.APP_VERSION) return this.passOver(sizeBytes);
    if (sizeBytes > this.handler.maxEntryBytes) {
      this.check(type === format.ENTRY);
      this.handler.onOversizedEntry();
      return this.passOver(sizeBytes);
    }
    if (queuedBytes < sizeBytes) return 0;

    this.recordEnd = start + sizeBytes;
    this.start += format.RECORD_HEADER_BYTES;
    if (type === format.ENTRY) this.readEntry();
    else if (type === format.TENANT) this.readTenant();
    else if (type === format.REUSE) this.readReuse();
    else if (type === format.CLOCK) this.readClock();
    else this.handler.onAppVersion(this.text(format.MAX_APP_VERSION_LENGTH).toString());
    this.check(this.start === this.recordEnd);
    return sizeBytes;
  }

  private passOver(sizeBytes: number): number {
    const droppedBytes = Math.min(sizeBytes, this.lengthBytes);
    this.start += droppedBytes;
    this.unwantedBytes = sizeBytes - droppedBytes;
    return droppedBytes;
  }

  private readClock(): void {
    const readingMs = this.float();
    this.check(Number.isFinite(readingMs));
    this.handler.onClock(readingMs);
  }

  private readTenant(): void {
    const number = this.uint();
    const share = this.float();
    this.check(number < format.TENANT_NUMBERS && share >= 0 && share <= 1);
    this.handler.onTenant(number, share, this.text(format.MAX_ID_LENGTH).toString());
  }

  private readReuse(): void {
    const owner = this.uint();
    const evidence: Evidence[] = [];
    while (this.start < this.recordEnd && evidence.length < format.MAX_REUSE_ROWS) {
      const [accesses, ageTicks] = [this.byte(), this.uint()];
      evidence.push({ accesses, ageTicks, reads: this.amount(), waitedTicks: this.amount() });
    }
    this.handler.onReuse(owner === 0 ? undefined : owner - 1, evidence);
  }

  private readEntry(): void {
    const { header } = this;
    header.tenantNumber = this.uint();
    header.ageTicks = this.uint();
    header.accesses = this.byte();
    header.kind = this.byte();
    const fields = this.byte();
    header.ttlMs = fields & format.HAS_TTL ? this.float() : Infinity;
    header.graceMs = fields & format.HAS_GRACE ? this.float() : 0;
    header.slideMs = fields & format.HAS_SLIDE ? this.float() : 0;
    this.check(fields <= format.ALL_FIELDS && header.accesses > 0);
    this.check(header.ttlMs > -Infinity && header.graceMs >= 0 && header.slideMs >= 0);
    header.tagNames = fields & format.HAS_TAGS ? this.tagNames() : undefined;
    const key = this.text(format.MAX_KEY_LENGTH);
    const valueBytes = this.recordEnd - this.start;
    const value = new Uint8Array(this.memory, this.advance(valueBytes), valueBytes);
    this.handler.onEntry(header, key, value);
  }

  private tagNames(): string[] {
    const count = this.uint();
    this.check(count > 0 && count <= format.MAX_TAGS);
    const names: string[] = [];
    while (names.length < count) names.push(this.text(format.MAX_TAG_LENGTH).toString());
    this.check(count === 1 || new Set(names).size === count);
    return names;
  }

  private byte(): number {
    return this.bytes[this.advance(1)];
  }

  private uint(): number {
    const value = varintAt(this.view, this.start, this.recordEnd);
    this.check(value !== NO_VARINT);
    this.start += varintBytes(value);
    return value;
  }

  private float(): number {
    return this.view.getFloat64(this.advance(8), true);
  }

  private amount(): number {
    const amount = this.float();
    this.check(amount >= 0 && amount <= format.MAX_AMOUNT);
    return amount;
  }

  /** Every call returns the same object. */
  private text(maxLength: number): Text {
    const text = this.lastText;
    const form = this.uint();
    this.check(form <= 4 * maxLength + 1);
    text.isWide = (form & 1) === 1;
    text.lengthBytes = form >>> 1;
    this.check(text.isWide ? text.lengthBytes % 2 === 0 : text.lengthBytes <= maxLength);
    text.start = this.advance(text.lengthBytes);
    return text;
  }

  /** Takes the next bytes of the record, and returns their offset. */
  private advance(lengthBytes: number): number {
    const at = this.start;
    this.start += lengthBytes;
    this.check(this.start <= this.recordEnd);
    return at;
  }

  private check(isValid: boolean): void {
    if (!isValid) throw format.damaged('a record is malformed');
  }
}
