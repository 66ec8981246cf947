/** Keeps what a replay holds on to small, however long the lines of its trace are. */
import { createHash } from 'node:crypto';

/** One more character than the longest key that a cache takes. */
export const TOO_LONG_FOR_A_KEY = 64 * 1024 + 1;
/** A stage that holds rows back lets them go once their keys have this many characters in all. */
export const MAX_HELD_CHARACTERS = 8 * 2 ** 20;

/** V8 keeps a whole line alive for as long as any slice of it lives. A copy lets the line go. */
export function copyOf(text: string): string {
  return ` ${text}`.slice(1);
}

/** Replaces a huge text. It starts alike, differs where the texts do, and is still too long for a key. */
export function standInFor(text: string): string {
  const hash = createHash('sha256');
  for (let start = 0; start < text.length; start += TOO_LONG_FOR_A_KEY) {
    hash.update(text.slice(start, start + TOO_LONG_FOR_A_KEY), 'utf16le');
  }
  // With no backslash, the result is also valid inside a JSON string.
  const [start] = text.slice(0, 256).split('\\', 1);
  return (start + hash.digest('hex')).padEnd(TOO_LONG_FOR_A_KEY, '-');
}
