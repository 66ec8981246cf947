/**
 * The layout of a compressed value. It exists only in memory, so it is free to change.
 *
 *     value:     | dictionary: varint | plainBytes: varint | sequence | sequence | ... |
 *     sequence:  | token | more literals: varint? | literals | source: u16 | more match: varint? |
 *     token:     | count of literals (4) | length of the match, less MIN_MATCH_BYTES (4) |
 *
 * As in LZ4, a sequence is some bytes to take as they are, and then a match: bytes to copy from
 * elsewhere. The last sequence has no match. A half of the token that is LONG has the rest of its number
 * in a varint. A source with the IN_DICTIONARY bit is a position in the dictionary. Any other is a
 * distance back in the value itself.
 *
 * There is no entropy coding. It would save a little more, but whole bytes are what let the decoder
 * copy a word at a time, and a cache reads far more often than it writes.
 */
import { varintAt, varintBytes } from '../../values/varint.js';

/** The number in the header of a value that was compressed against itself alone. */
export const NO_DICTIONARY = 0;
export const MIN_MATCH_BYTES = 4;
export const LONG = 15;
export const IN_DICTIONARY = 1 << 15;
export const MAX_DISTANCE = IN_DICTIONARY - 1;
export const MAX_DICTIONARY_BYTES = IN_DICTIONARY;
export const MAX_HEADER_BYTES = 10;
/** Bytes are copied and hashed in whole blocks, so every buffer goes on this far past its contents. */
export const SLACK_BYTES = 16;

export function dictionaryNumberOf(view: DataView, start: number, end: number): number {
  return varintAt(view, start, end);
}

export function plainBytesOf(view: DataView, start: number, end: number): number {
  return varintAt(view, start + varintBytes(dictionaryNumberOf(view, start, end)), end);
}

/** Copies whole blocks, front to back, so it may write up to SLACK_BYTES more than it is asked to. */
export function copyBlocks(
  source: DataView,
  from: number,
  target: DataView,
  to: number,
  end: number,
): void {
  for (; to < end; from += 16, to += 16) {
    target.setInt32(to, source.getInt32(from, true), true);
    target.setInt32(to + 4, source.getInt32(from + 4, true), true);
    target.setInt32(to + 8, source.getInt32(from + 8, true), true);
    target.setInt32(to + 12, source.getInt32(from + 12, true), true);
  }
}
