/** Strings to bytes and back, exactly: as Latin-1 where that holds them, and otherwise as UTF-16. */

/**
 * The methods behind `Buffer#write` and `Buffer#toString`, which Node, Bun and Deno all have. Calling
 * them directly skips the parsing of arguments, a third of the cost for a short string.
 */
interface TextBuffer extends Buffer {
  latin1Slice(start: number, end: number): string;
  ucs2Slice(start: number, end: number): string;
  latin1Write(text: string, start: number, lengthBytes: number): number;
  ucs2Write(text: string, start: number, lengthBytes: number): number;
}

/** V8 answers this at once for a string that it holds as one byte a character. */
const BEYOND_LATIN1 = /[\u0100-\uffff]/;

export function isWide(text: string): boolean {
  return BEYOND_LATIN1.test(text);
}

export function writeText(bytes: Buffer, start: number, text: string, wide: boolean): void {
  if (wide) (bytes as TextBuffer).ucs2Write(text, start, 2 * text.length);
  else (bytes as TextBuffer).latin1Write(text, start, text.length);
}

export function readText(bytes: Buffer, start: number, end: number, wide: boolean): string {
  const buffer = bytes as TextBuffer;
  return wide ? buffer.ucs2Slice(start, end) : buffer.latin1Slice(start, end);
}
