/** What the words of a command mean. A word is a string with one character for each byte. */
import { isUtf8 } from 'node:buffer';

/** A larger `exptime` is a Unix time. */
const MAX_RELATIVE_SECONDS = 30 * 24 * 60 * 60;
/** A JavaScript number holds any integer of this many digits exactly. */
const MAX_DIGITS = 15;
const ZERO = 0x30;
/** As C's `strtoull` reads it, which is how memcached reads a counter. */
const UNSIGNED = /^[ \t-\r]*(?:\+?0*(\d{1,20})|-0+)(?:[ \t-\r\0]|$)/;
const NON_ASCII = /[\x80-\xff]/;
const LOW_SURROGATES = 0xdc00;

/** Returns `NaN` for anything but a decimal integer. */
export function parseInteger(word: string): number {
  const start = word[0] === '-' || word[0] === '+' ? 1 : 0;
  if (word.length === start || word.length - start > MAX_DIGITS) return NaN;
  let value = 0;
  for (let i = start; i < word.length; i++) {
    const digit = word.charCodeAt(i) - ZERO;
    if (digit < 0 || digit > 9) return NaN;
    value = 10 * value + digit;
  }
  return word[0] === '-' ? 0 - value : value;
}

export function parseUint64(text: string): bigint | undefined {
  const match = UNSIGNED.exec(text);
  if (match === null) return undefined;
  const value = BigInt(match[1] ?? 0);
  return value === BigInt.asUintN(64, value) ? value : undefined;
}

/** Zero or less if the time has passed. */
export function millisecondsUntil(exptime: number): number {
  return 1000 * exptime - (exptime > MAX_RELATIVE_SECONDS ? Date.now() : 0);
}

export function lifetimeMs(exptime: number): number {
  return exptime === 0 ? Infinity : millisecondsUntil(exptime);
}

/**
 * Reads a key as UTF-8, so that `'clé'` is one key on both sides. In a key that is not UTF-8, each
 * high byte becomes a lone surrogate, which UTF-8 never decodes to: no two keys become one.
 */
export function toCacheKey(word: string): string {
  if (!NON_ASCII.test(word)) return word;
  const bytes = Buffer.from(word, 'latin1');
  if (isUtf8(bytes)) return bytes.toString();
  return String.fromCharCode(...Array.from(bytes, (b) => (b < 0x80 ? b : LOW_SURROGATES + b)));
}
