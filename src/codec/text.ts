/**
 * Strings to bytes and back, exactly. Latin-1 is the smallest form and the quickest, where it holds
 * the text. Other text is "wide": a key is then UTF-16, and a value is UTF-8 if that saves enough.
 */

type Slice = (this: Buffer, start: number, end: number) => string;
type Write = (this: Buffer, text: string, start: number, lengthBytes: number) => number;
type TextMethods = Record<'latin1Slice' | 'ucs2Slice' | 'utf8Slice', Slice> &
  Record<'latin1Write' | 'ucs2Write' | 'utf8Write', Write>;

/**
 * The methods behind `Buffer#write` and `Buffer#toString`, which Node, Bun and Deno all have. Calling
 * them directly skips the parsing of arguments, a third of the cost for a short string.
 */
const { latin1Slice, ucs2Slice, utf8Slice, latin1Write, ucs2Write, utf8Write } =
  Buffer.prototype as TextMethods;

/** V8 answers this at once for a string that it holds as one byte a character. */
const BEYOND_LATIN1 = /[\u0100-\uffff]/;
const LONE_SURROGATE = /\p{Surrogate}/gu;
/** UTF-8 is slower to write and to read than UTF-16, so it has to save an eighth. */
const MAX_UTF8_BYTES_PER_UNIT = 1.75;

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

/** The size of wide text as UTF-8, or `undefined` if it is better off as UTF-16. */
export function utf8BytesIfSmaller(text: string): number | undefined {
  const lengthBytes = Buffer.byteLength(text);
  return lengthBytes <= MAX_UTF8_BYTES_PER_UNIT * text.length ? lengthBytes : undefined;
}

/**
 * UTF-8 has no place for a lone surrogate, and Node writes the three bytes of U+FFFD instead. They are
 * replaced here by the three that the surrogate's own number gives, a form known as WTF-8.
 */
export function writeUtf8(bytes: Buffer, start: number, text: string, lengthBytes: number): void {
  utf8Write.call(bytes, text, start, lengthBytes);
  if ((text as string & { isWellFormed(): boolean }).isWellFormed()) return;
  let at = start;
  let done = 0;
  for (const { index } of text.matchAll(LONE_SURROGATE)) {
    const unit = text.charCodeAt(index);
    at += Buffer.byteLength(text.slice(done, index));
    bytes[at++] = 0xed;
    bytes[at++] = 0x80 | ((unit >> 6) & 0x3f);
    bytes[at++] = 0x80 | (unit & 0x3f);
    done = index + 1;
  }
}

export function readUtf8(bytes: Buffer, start: number, end: number): string {
  const text = utf8Slice.call(bytes, start, end);
  return text.includes('\ufffd') ? readWithSurrogates(bytes, start, end) : text;
}

function readWithSurrogates(bytes: Buffer, start: number, end: number): string {
  const parts: string[] = [];
  let done = start;
  for (let at = start; at + 3 <= end; at++) {
    if (bytes[at] !== 0xed || bytes[at + 1] < 0xa0) continue;
    const unit = 0xd000 | ((bytes[at + 1] & 0x3f) << 6) | (bytes[at + 2] & 0x3f);
    parts.push(utf8Slice.call(bytes, done, at), String.fromCharCode(unit));
    done = at + 3;
    at += 2;
  }
  return parts.join('') + utf8Slice.call(bytes, done, end);
}
