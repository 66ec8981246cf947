/** Chooses how each value is stored. The kind goes in the record's flags, and says how to read it back. */
import { types } from 'node:util';
import { describe, withCode, wrongType } from '../support/errors.js';
import { clamp, KiB } from '../support/numbers.js';
import { deserializeValue, type Refusal, serializeValue } from './clone.js';
import type { Codec } from './codec.js';
import { pack } from './pack.js';
import { Names } from './packed-format.js';
import { isWide, readText, writeText } from './text.js';
import { Unpacker } from './unpack.js';

const LATIN1 = 0;
const UTF16 = 1;
const BUFFER = 2;
const BYTES = 3;
const PACKED = 4;
const CLONED = 5;
const CUSTOM = 6;

/** Up to here, a loop is quicker than making a view to copy from. */
const SHORT_COPY_BYTES = 48;
/** Large values pass through here on their way to or from chunks, rather than through garbage. */
let staging: Buffer | undefined;
const STAGING_BYTES = 128 * KiB;

/** A value ready to be written. It may borrow the caller's memory, so it is good for one operation. */
export class Encoded {
  constructor(
    readonly kind: number,
    readonly lengthBytes: number,
    private readonly content: string | Uint8Array,
  ) {}

  writeTo(bytes: Buffer, start: number): void {
    const { content } = this;
    if (typeof content === 'string') writeText(bytes, start, content, this.kind === UTF16);
    else bytes.set(content, start);
  }

  bytes(): Uint8Array {
    if (typeof this.content !== 'string') return this.content;
    const bytes = stage(this.lengthBytes);
    this.writeTo(bytes, 0);
    return bytes;
  }
}

export class ValueCodec {
  private readonly names: Names;

  constructor(
    private readonly custom: Codec | undefined,
    capacityBytes: number,
  ) {
    this.names = new Names(clamp(Math.floor(capacityBytes / (16 * KiB)), 64, 4096));
  }

  /** `maxBytes` only saves work: a result may still be larger. */
  encode(value: unknown, maxBytes: number): Encoded | Refusal {
    if (typeof value !== 'string') return this.encodeOther(value, maxBytes);
    const { length } = value;
    if (length > maxBytes) return 'entry-too-large';
    const wide = isWide(value);
    return new Encoded(wide ? UTF16 : LATIN1, wide ? 2 * length : length, value);
  }

  /** Reads a value that lies in one piece. The result shares no memory with `bytes`. */
  decode(kind: number, bytes: Buffer, view: DataView, start: number, end: number): unknown {
    if (kind <= UTF16) return readText(bytes, start, end, kind === UTF16);
    return this.decodeOther(kind, bytes, view, start, end);
  }

  /** Reads a value that lies in pieces, which `gather` copies into the array it is given. */
  decodeGathered(kind: number, lengthBytes: number, gather: (into: Uint8Array) => void): unknown {
    if (kind > UTF16 && kind !== PACKED) {
      const copy = allocateFor(kind, lengthBytes);
      gather(copy);
      return this.decodeOwned(kind, copy);
    }
    const bytes = stage(lengthBytes);
    gather(bytes);
    return this.decode(kind, bytes, new DataView(bytes.buffer), 0, lengthBytes);
  }

  /** What `get` would return after `set`. A value too deep to store is returned as it is. */
  copy(value: unknown): unknown {
    if (value === undefined || typeof value === 'string') return value;
    const encoded = this.encodeOther(value, Infinity);
    if (typeof encoded === 'string') return value;
    const { kind, lengthBytes } = encoded;
    return this.decodeGathered(kind, lengthBytes, (into) => into.set(encoded.bytes()));
  }

  private encodeOther(value: unknown, maxBytes: number): Encoded | Refusal {
    if (ArrayBuffer.isView(value) && types.isUint8Array(value)) {
      return encodedBytes(Buffer.isBuffer(value) ? BUFFER : BYTES, value);
    }
    if (typeof value === 'function' || typeof value === 'symbol') {
      const message = `value must be a string, bytes or data that can be cloned; got ${describe(value)}`;
      throw withCode('ERR_MEMSHARE_UNSUPPORTED_VALUE', new TypeError(message));
    }
    if (this.custom !== undefined) {
      const bytes: unknown = this.custom.encode(value);
      if (types.isUint8Array(bytes)) return encodedBytes(CUSTOM, bytes);
      throw wrongType('the result of codec.encode', 'a Uint8Array', bytes);
    }
    const packed = pack(value, this.names);
    if (packed !== undefined) return encodedBytes(PACKED, packed);
    const cloned = serializeValue(value, maxBytes);
    return typeof cloned === 'string' ? cloned : encodedBytes(CLONED, cloned);
  }

  private decodeOther(
    kind: number,
    bytes: Buffer,
    view: DataView,
    start: number,
    end: number,
  ): unknown {
    if (kind === PACKED) {
      return new Unpacker(bytes, view, start, end, this.names.byNumber).readValue();
    }
    const copy = allocateFor(kind, end - start);
    if (copy.length > SHORT_COPY_BYTES) bytes.copy(copy, 0, start, end);
    else for (let i = 0; i < copy.length; i++) copy[i] = bytes[start + i];
    return this.decodeOwned(kind, copy);
  }

  /** The result may keep `bytes`. */
  private decodeOwned(kind: number, bytes: Uint8Array): unknown {
    if (kind === CLONED) return deserializeValue(bytes);
    return kind === CUSTOM ? this.custom!.decode(bytes) : bytes;
  }
}

function encodedBytes(kind: number, bytes: Uint8Array): Encoded {
  // An empty array may be one whose buffer was transferred away, and copying from that throws.
  return new Encoded(kind, bytes.length, bytes.length === 0 ? '' : bytes);
}

function allocateFor(kind: number, lengthBytes: number): Uint8Array {
  const isPooled = kind !== BYTES;
  return isPooled ? Buffer.allocUnsafe(lengthBytes) : new Uint8Array(lengthBytes);
}

/** Returns a buffer that starts at the start of its memory, and is good until the next call. */
function stage(lengthBytes: number): Buffer {
  if (lengthBytes > STAGING_BYTES) return Buffer.allocUnsafeSlow(lengthBytes);
  staging ??= Buffer.allocUnsafeSlow(STAGING_BYTES);
  return staging.subarray(0, lengthBytes);
}
