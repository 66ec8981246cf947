import { Scratch } from '../../support/scratch.js';
import { isWide, utf8BytesIfSmaller, writeText, writeUtf8 } from './text.js';

/** The kinds of value. They are stored in records and in the portable format, so they never change. */
export const LATIN1 = 0;
export const UTF16 = 1;
export const UTF8 = 2;
export const BUFFER = 3;
export const BYTES = 4;
export const STRUCTURED = 5;
/** What the user's `codec` made. */
export const CUSTOM = 6;

/** Large values pass through here on their way to or from chunks, rather than through garbage. */
const staging = new Scratch();

/** A value ready to be written. If its bytes lie in a scratch buffer, using it after that is reused throws. */
export class Encoded {
  private readonly generation: number;

  constructor(
    readonly kind: number,
    readonly lengthBytes: number,
    private readonly content: string | Uint8Array,
    private readonly scratch?: Scratch,
  ) {
    this.generation = scratch === undefined ? 0 : scratch.generation;
  }

  writeTo(bytes: Buffer, start: number): void {
    const { content, kind } = this;
    if (typeof content !== 'string') bytes.set(this.bytes(), start);
    else if (kind === UTF8) writeUtf8(bytes, start, content);
    else writeText(bytes, start, content, kind === UTF16);
  }

  /** Use the result at once: it may lie in a scratch buffer. */
  bytes(): Uint8Array {
    this.scratch?.check(this.generation);
    if (typeof this.content !== 'string') return this.content;
    const bytes = stage(this.lengthBytes);
    this.writeTo(bytes, 0);
    return bytes;
  }

  /** A value made of about so many bytes, or characters, from the middle of this one. */
  middle(length: number): Encoded {
    const { content } = this;
    const start = Math.max(0, (content.length - length) >> 1);
    if (typeof content === 'string') return encodedText(content.slice(start, start + length));
    return encodedBytes(this.kind, this.bytes().subarray(start, start + length), this.scratch);
  }
}

export function encodedText(text: string): Encoded {
  return isWide(text) ? encodedWideText(text) : new Encoded(LATIN1, text.length, text);
}

function encodedWideText(text: string): Encoded {
  const utf8Bytes = utf8BytesIfSmaller(text);
  return new Encoded(utf8Bytes === undefined ? UTF16 : UTF8, utf8Bytes ?? 2 * text.length, text);
}

export function encodedBytes(kind: number, bytes: Uint8Array, scratch?: Scratch): Encoded {
  // An empty array may be one whose buffer was transferred away, and copying from that throws.
  return new Encoded(kind, bytes.length, bytes.length === 0 ? '' : bytes, scratch);
}

/** Returns a buffer that starts at the start of its memory. The next call reuses it. */
export function stage(lengthBytes: number): Buffer {
  return staging.lend(lengthBytes).bytes.subarray(0, lengthBytes);
}
