import * as format from './packed-format.js';
import { readText } from './text.js';

/**
 * A value this small is read as one Latin-1 string, and its strings are cut from that: one call into
 * Node rather than one for each. The limit bounds what a cut can keep alive.
 */
const MAX_SHARED_TEXT_BYTES = 1024;

/** Reads one value in the packed format. */
export class Unpacker {
  private at: number;
  private sharedText: string | undefined = undefined;

  constructor(
    private readonly bytes: Buffer,
    private readonly view: DataView,
    private readonly start: number,
    private readonly end: number,
    private readonly names: readonly string[],
  ) {
    this.at = start;
  }

  readValue(): unknown {
    const type = this.bytes[this.at++];
    switch (type) {
      case format.LATIN1:
        return this.readLatin1();
      case format.INT32:
        return this.view.getInt32(this.skip(4), true);
      case format.OBJECT:
        return this.readObject();
      case format.ARRAY:
        return this.readArray();
      case format.TRUE:
      case format.FALSE:
        return type === format.TRUE;
      case format.NULL:
        return null;
      case format.FLOAT64:
        return this.view.getFloat64(this.skip(8), true);
      case format.DATE:
        return new Date(this.view.getFloat64(this.skip(8), true));
      case format.UTF16:
        return readText(this.bytes, this.skip(this.readCount()), this.at, true);
      case format.BUFFER:
        return Buffer.from(this.readBytes());
      case format.BYTES:
        return new Uint8Array(this.readBytes());
      default:
        return undefined;
    }
  }

  /** Steps over a field, and returns where it starts. */
  private skip(lengthBytes: number): number {
    const from = this.at;
    this.at += lengthBytes;
    return from;
  }

  private readCount(): number {
    return this.view.getUint16(this.skip(2), true);
  }

  private readBytes(): Uint8Array {
    return this.bytes.subarray(this.skip(this.readCount()), this.at);
  }

  private readLatin1(): string {
    const { bytes, start, end } = this;
    const from = this.skip(this.readCount());
    if (end - start > MAX_SHARED_TEXT_BYTES) return readText(bytes, from, this.at, false);
    this.sharedText ??= readText(bytes, start, end, false);
    return this.sharedText.substring(from - start, this.at - start);
  }

  private readArray(): unknown[] {
    const array: unknown[] = [];
    for (let left = this.readCount(); left > 0; left--) array.push(this.readValue());
    return array;
  }

  private readObject(): Record<string, unknown> {
    const object: Record<string, unknown> = {};
    for (let number = this.readCount(); number !== format.END; number = this.readCount()) {
      const name = number === format.SPELLED ? (this.readValue() as string) : this.names[number];
      object[name] = this.readValue();
    }
    return object;
  }
}
