/**
 * Finds matches greedily. At each position it has one candidate in the dictionary and one earlier in
 * the value, and takes the longer. The longer it finds nothing, the more positions it skips, so bytes
 * that do not compress cost little.
 */
import { writeVarint } from '../../values/varint.js';
import { type Dictionary, hashAt } from './dictionary.js';
import {
  copyBlocks,
  IN_DICTIONARY,
  LONG,
  MAX_DISTANCE,
  MIN_MATCH_BYTES,
  SLACK_BYTES,
} from './format.js';

/** In place of a length, for a value that shrinks too little. */
export const NOT_COMPRESSED = -1;
/** The output needs this much more room than the value takes. */
export const OUTPUT_SLACK_BYTES = 2 * SLACK_BYTES;

const TABLE_BITS = 12;
/** After each 2^this positions with no match, the step grows by a byte. */
const PATIENCE_BITS = 4;
/** A value that shrinks by less is not worth the time of decompressing it. */
const MIN_SAVED_SHARE = 1 / 8;
/** Of this many random bytes, about 57 differ. Text has under 45, even base64. */
const SAMPLED_BYTES = 64;
const MIN_RANDOM_DISTINCT = 50;
const isSeen = new Uint8Array(256);

export class Encoder {
  /** How much of the last value was found in the dictionary. */
  foundBytes = 0;

  /**
   * By hash, the last position in the value that had it, plus `base`. Raising `base` for each value
   * empties the table at no cost, so a value's size never depends on another tenant's values.
   */
  private readonly positions = new Int32Array(1 << TABLE_BITS);
  private base = 0;

  /** Returns the length of what it wrote to `output`, or NOT_COMPRESSED. `input` has slack after the value. */
  compress(
    input: DataView,
    plainBytes: number,
    dictionary: Dictionary,
    dictionaryNumber: number,
    output: DataView,
  ): number {
    const { positions } = this;
    const maxBytes = plainBytes - Math.ceil(MIN_SAVED_SHARE * plainBytes);
    const { view: known, positions: knownPositions, hashShift, lengthBytes: knownEnd } = dictionary;
    const base = this.nextBase(plainBytes);
    let to = writeVarint(output, writeVarint(output, 0, dictionaryNumber), plainBytes);
    let literalsStart = 0;
    let foundBytes = 0;

    for (let at = 0, failures = 0; at + MIN_MATCH_BYTES < plainBytes;) {
      const word = input.getInt32(at, true);
      const hash = hashAt(input, at);
      const inKnown = knownPositions[hash >>> hashShift];
      const inOwn = positions[hash >>> (32 - TABLE_BITS)] - base;
      positions[hash >>> (32 - TABLE_BITS)] = base + at;
      let knownBytes = 0;
      let ownBytes = 0;
      if (known.getInt32(inKnown, true) === word) {
        const mostBytes = Math.min(plainBytes - at, knownEnd - inKnown);
        knownBytes = equalBytes(known, inKnown, input, at, mostBytes);
      }
      if (inOwn >= 0 && at - inOwn <= MAX_DISTANCE && input.getInt32(inOwn, true) === word) {
        ownBytes = equalBytes(input, inOwn, input, at, plainBytes - at);
      }
      if (knownBytes < MIN_MATCH_BYTES && ownBytes === 0) {
        at += 1 + (failures++ >> PATIENCE_BITS);
        continue;
      }

      const isKnown = knownBytes > ownBytes;
      const source = isKnown ? known : input;
      const end = at + (isKnown ? knownBytes : ownBytes);
      let from = isKnown ? inKnown : inOwn;
      while (
        at > literalsStart &&
        from > 0 &&
        source.getUint8(from - 1) === input.getUint8(at - 1)
      ) {
        at--;
        from--;
      }
      if (isKnown) foundBytes += end - at;
      if (to + at - literalsStart > maxBytes) break;
      const matchCode = end - at - MIN_MATCH_BYTES;
      to = writeLiterals(input, literalsStart, at, Math.min(matchCode, LONG), output, to);
      output.setUint16(to, isKnown ? IN_DICTIONARY | from : at - from, true);
      to = matchCode < LONG ? to + 2 : writeVarint(output, to + 2, matchCode - LONG);
      at = literalsStart = end;
      failures = 0;
    }

    this.foundBytes = foundBytes;
    if (to + plainBytes - literalsStart >= maxBytes) return NOT_COMPRESSED;
    to = writeLiterals(input, literalsStart, plainBytes, 0, output, to);
    return to > maxBytes ? NOT_COMPRESSED : to;
  }

  private nextBase(plainBytes: number): number {
    if (this.base === 0 || this.base + plainBytes >= 2 ** 30) {
      this.positions.fill(0);
      this.base = 1;
    }
    return (this.base += plainBytes) - plainBytes;
  }
}

/** Whether the bytes seem to be compressed or encrypted already, so that no later value will repeat them. */
export function looksRandom(bytes: Uint8Array, lengthBytes: number): boolean {
  if (lengthBytes < SAMPLED_BYTES) return false;
  const step = Math.floor(lengthBytes / SAMPLED_BYTES);
  let distinct = 0;
  isSeen.fill(0);
  for (let at = 0; at < SAMPLED_BYTES * step; at += step) {
    distinct += 1 - isSeen[bytes[at]];
    isSeen[bytes[at]] = 1;
  }
  return distinct >= MIN_RANDOM_DISTINCT;
}

/** How many bytes are the same at two places whose first words are, up to `mostBytes`. */
function equalBytes(a: DataView, atA: number, b: DataView, atB: number, mostBytes: number): number {
  for (let done = MIN_MATCH_BYTES; done < mostBytes; done += 4) {
    const difference = a.getInt32(atA + done, true) ^ b.getInt32(atB + done, true);
    if (difference === 0) continue;
    const lowestBit = 31 - Math.clz32(difference & -difference);
    return Math.min(done + (lowestBit >> 3), mostBytes);
  }
  return mostBytes;
}

/** Writes a token and its literals, and returns where it stopped. */
function writeLiterals(
  input: DataView,
  start: number,
  end: number,
  matchCode: number,
  output: DataView,
  to: number,
): number {
  const count = end - start;
  output.setUint8(to++, (Math.min(count, LONG) << 4) | matchCode);
  if (count >= LONG) to = writeVarint(output, to, count - LONG);
  copyBlocks(input, start, output, to, to + count);
  return to + count;
}
