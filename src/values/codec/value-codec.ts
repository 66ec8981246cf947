/**
 * Chooses how each value is stored. The kind goes in the record's flags, and says how to read it back.
 *
 * A stored value may refer to shapes by numbers that mean something only in its own cache. Whatever
 * leaves the cache, for a snapshot, another thread's write or Redis, is in the portable form instead.
 */
import { types } from 'node:util';
import { crc32 } from '../../support/crc32.js';
import { describe, outOfRange, wrongType } from '../../support/errors.js';
import { allocateCopy } from './allocate.js';
import * as kinds from './encoded.js';
import { type Encoded, encodedBytes, encodedText, stage } from './encoded.js';
import { type Refusal, unreadable, unsupported } from './failures.js';
import { MAX_DEPTH } from './format.js';
import { Input, viewOf } from './input.js';
import { type Form, ListRewriter, ShapeList } from './shape-list.js';
import { ShapeTable } from './shape-table.js';
import { readText, readUtf8 } from './text.js';
import type { Codec, Types } from './types.js';
import { markForeign, readStructured } from './value-reader.js';
import { writeStructured } from './value-writer.js';

export { Encoded } from './encoded.js';
export type { Refusal } from './failures.js';
export { MAX_SHARED_TEXT_BYTES } from './input.js';

/** Up to here, a loop is quicker than making a view to copy from. */
const SHORT_COPY_BYTES = 48;

/** The envelope of `serialize`. See `seal`. */
const VERSION = 1;
const HEADER_BYTES = 2;
const CHECKSUM_BYTES = 4;

export interface ValueCodecOptions {
  readonly codec?: Codec | undefined;
  /** As `checkTypes` returned them. */
  readonly types?: Types | undefined;
  readonly capacityBytes: number;
  /** For a thread that reads another's cache: what the owner's `shapes.onAdd` was told of a number. */
  readonly definitionOf?: (number: number) => Uint8Array;
}

export class ValueCodec {
  readonly shapes: ShapeTable;
  private readonly custom: Codec | undefined;
  private readonly portableLists = new ListRewriter('portable');
  private readonly storedLists = new ListRewriter('stored');

  constructor({ codec, types = {}, capacityBytes, definitionOf }: ValueCodecOptions) {
    this.custom = codec;
    this.shapes = new ShapeTable(types, capacityBytes, definitionOf);
  }

  /** Follows a change of the cache's capacity, from which the budgets for shapes are sized. */
  resize(capacityBytes: number): void {
    this.shapes.resize(capacityBytes);
  }

  /**
   * A value far over `maxBytes` is refused before it is copied or converted. One that is near it may
   * be encoded, so the caller still checks the length. New shapes are charged to the tenant.
   */
  encode(value: unknown, maxBytes: number, tenantId?: string): Encoded | Refusal {
    if (typeof value !== 'string') return this.encodeOther(value, maxBytes, 'stored', tenantId);
    return value.length > maxBytes ? 'entry-too-large' : encodedText(value);
  }

  /** Reads a value that lies in one piece. The result shares no memory with `bytes`. */
  decode(kind: number, bytes: Buffer, view: DataView, start: number, end: number): unknown {
    if (kind <= kinds.UTF16) return readText(bytes, start, end, kind === kinds.UTF16);
    return this.decodeOther(kind, bytes, view, start, end);
  }

  /** Reads a value that lies in pieces, which `gather` copies into the array it is given. */
  decodeGathered(kind: number, lengthBytes: number, gather: (into: Uint8Array) => void): unknown {
    if (kind > kinds.UTF8 && kind !== kinds.STRUCTURED) {
      const copy = allocateCopy(lengthBytes, kind !== kinds.BYTES);
      gather(copy);
      return this.decodeOwned(kind, copy);
    }
    const bytes = stage(lengthBytes);
    gather(bytes);
    return this.decode(kind, bytes, viewOf(bytes), 0, lengthBytes);
  }

  /** What `get` would return after `set`. A value too deep to store is returned as it is. */
  copy(value: unknown): unknown {
    if (value === undefined || typeof value === 'string') return value;
    const encoded = this.encode(value, Infinity);
    if (typeof encoded === 'string') return markForeign(value);
    const { kind, lengthBytes } = encoded;
    return this.decodeGathered(kind, lengthBytes, (into) => into.set(encoded.bytes()));
  }

  /** Whether a user's `codec` makes the values that are read. */
  get isCustom(): boolean {
    return this.custom !== undefined;
  }

  encodePortable(value: unknown, maxBytes: number): Encoded | Refusal {
    if (typeof value === 'string') return this.encode(value, maxBytes);
    return this.encodeOther(value, maxBytes, 'portable', undefined);
  }

  /** Throws unless the bytes are a value that this cache can read. */
  decodePortable(kind: number, portable: Uint8Array): unknown {
    const bytes = asBuffer(portable);
    if (!isWellFormed(kind, bytes)) throw unreadable();
    if (kind !== kinds.STRUCTURED) return this.decode(kind, bytes, viewOf(bytes), 0, bytes.length);
    return readStructured(bytes, viewOf(bytes), 0, bytes.length, this.shapes, 'portable');
  }

  /** Turns the bytes of a stored value into the portable form. The result may borrow them. */
  toPortable(kind: number, bytes: Uint8Array): Encoded {
    if (kind !== kinds.STRUCTURED) return encodedBytes(kind, bytes);
    const known = this.portableLists.rewriteKnown(bytes);
    if (known !== undefined) return known;
    const list = new ShapeList();
    return this.portableLists.rewrite(bytes, list, this.readList(list, bytes, 'stored'));
  }

  /**
   * The reverse of `toPortable`. Only the list of a structured value is checked here, so damage to its
   * body is found when it is read.
   */
  fromPortable(
    kind: number,
    bytes: Uint8Array,
    tenantId: string,
  ): Encoded | 'missing-type' | 'malformed' {
    if (!isWellFormed(kind, bytes)) return 'malformed';
    if (kind === kinds.CUSTOM && this.custom === undefined) return 'missing-type';
    if (kind !== kinds.STRUCTURED) return encodedBytes(kind, bytes);
    const known = this.storedLists.rewriteKnown(bytes);
    if (known !== undefined) return known;
    const list = new ShapeList();
    let bodyStart: number;
    try {
      bodyStart = this.readList(list, bytes, 'portable');
    } catch {
      return 'malformed';
    }
    if (bodyStart === bytes.length) return 'malformed';
    if (list.missingType() !== undefined) return 'missing-type';
    list.sight(this.shapes, tenantId);
    return this.storedLists.rewrite(bytes, list, bodyStart);
  }

  serialize(value: unknown): Uint8Array {
    if (value === undefined) throw unsupported('undefined, which is what a miss returns');
    const encoded = this.encodePortable(value, Infinity);
    if (typeof encoded !== 'string') return seal(encoded);
    const limit = encoded === 'value-too-deep' ? `${MAX_DEPTH} levels deep` : '2 GiB';
    throw outOfRange('value', `at most ${limit}`, value);
  }

  deserialize(bytes: Uint8Array): unknown {
    if (!types.isUint8Array(bytes)) throw wrongType('bytes', 'a Uint8Array', bytes);
    const { kind, content } = unseal(asBuffer(bytes));
    return this.decodePortable(kind, content);
  }

  private encodeOther(
    value: unknown,
    maxBytes: number,
    form: Form,
    tenantId: string | undefined,
  ): Encoded | Refusal {
    if (ArrayBuffer.isView(value) && types.isUint8Array(value) && !this.shapes.typeOf(value)) {
      return bytesWithin(maxBytes, Buffer.isBuffer(value) ? kinds.BUFFER : kinds.BYTES, value);
    }
    if (typeof value === 'function' || typeof value === 'symbol')
      throw unsupported(describe(value));
    if (this.custom !== undefined) {
      const bytes: unknown = this.custom.encode(value);
      if (types.isUint8Array(bytes)) return bytesWithin(maxBytes, kinds.CUSTOM, bytes);
      throw wrongType('the result of codec.encode', 'a Uint8Array', bytes);
    }
    return writeStructured(value, this.shapes, maxBytes, form, tenantId);
  }

  private decodeOther(
    kind: number,
    bytes: Buffer,
    view: DataView,
    start: number,
    end: number,
  ): unknown {
    if (kind === kinds.STRUCTURED)
      return readStructured(bytes, view, start, end, this.shapes, 'stored');
    if (kind === kinds.UTF8) return readUtf8(bytes, view, start, end);
    const copy = allocateCopy(end - start, kind !== kinds.BYTES);
    if (copy.length > SHORT_COPY_BYTES) bytes.copy(copy, 0, start, end);
    else for (let i = 0; i < copy.length; i++) copy[i] = bytes[start + i];
    return this.decodeOwned(kind, copy);
  }

  /** The result may keep `bytes`. */
  private decodeOwned(kind: number, bytes: Uint8Array): unknown {
    if (kind !== kinds.CUSTOM) return bytes;
    if (this.custom === undefined) throw unreadable('they need a codec');
    return this.custom.decode(bytes);
  }

  /** Returns where the body starts. */
  private readList(list: ShapeList, bytes: Uint8Array, form: Form): number {
    const input = new Input().open(asBuffer(bytes), 0, bytes.length, viewOf(bytes));
    list.read(input, this.shapes, form);
    return input.at;
  }
}

function bytesWithin(maxBytes: number, kind: number, bytes: Uint8Array): Encoded | Refusal {
  return bytes.length > maxBytes ? 'entry-too-large' : encodedBytes(kind, bytes);
}

function isWellFormed(kind: number, bytes: Uint8Array): boolean {
  return kind >= 0 && kind <= kinds.CUSTOM && (kind !== kinds.UTF16 || bytes.length % 2 === 0);
}

function asBuffer(bytes: Uint8Array): Buffer {
  if (Buffer.isBuffer(bytes)) return bytes;
  if (bytes.length === 0) return Buffer.alloc(0);
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/**
 * Makes what `serialize` returns, in memory of its own. Bytes from outside can be cut, damaged or
 * someone else's, and most would still pass for a string, so they end with a checksum of the rest.
 *
 *     +-------------+----------+-------------------+-------------+
 *     | version: u8 | kind: u8 | the portable form | CRC-32: u32 |
 *     +-------------+----------+-------------------+-------------+
 */
function seal(value: Encoded): Uint8Array {
  const end = HEADER_BYTES + value.lengthBytes;
  const sealed = new Uint8Array(end + CHECKSUM_BYTES);
  const bytes = Buffer.from(sealed.buffer);
  bytes[0] = VERSION;
  bytes[1] = value.kind;
  value.writeTo(bytes, HEADER_BYTES);
  bytes.writeUInt32LE(crc32(sealed.subarray(0, end)), end);
  return sealed;
}

function unseal(bytes: Buffer): { kind: number; content: Buffer } {
  const end = bytes.length - CHECKSUM_BYTES;
  if (end < HEADER_BYTES || bytes[0] !== VERSION) {
    throw unreadable('they were not made by serialize, or were made by a later release');
  }
  if (bytes.readUInt32LE(end) !== crc32(bytes.subarray(0, end))) throw unreadable();
  return { kind: bytes[1], content: bytes.subarray(HEADER_BYTES, end) };
}
