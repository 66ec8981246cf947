import { Scratch } from '../../support/scratch.js';
import { unreadable } from '../../values/codec/failures.js';
import { NO_VARINT, varintAt, varintBytes } from '../../values/varint.js';
import type { ValueSpan } from '../store/lookup.js';
import {
  copyBlocks,
  dictionaryNumberOf,
  IN_DICTIONARY,
  LONG,
  MIN_MATCH_BYTES,
  plainBytesOf,
  SLACK_BYTES,
} from './format.js';

/** Holds a value after it is decompressed, or before it is compressed. */
export const plainScratch = new Scratch();

/**
 * Returns the plain bytes of a value that has slack after it, in `plainScratch`. The value's dictionary
 * starts at `dictionaryStart` in `dictionary`.
 *
 * Bytes that the encoder did not make either throw or give some other bytes: each turn of the loop takes
 * input, and every copy is checked first.
 */
export function decompress(
  { view: input, start, end }: Omit<ValueSpan, 'bytes'>,
  dictionary: DataView,
  dictionaryStart: number,
): ValueSpan {
  const plainBytes = plainBytesOf(input, start, end);
  if (plainBytes === NO_VARINT || plainBytes >= 2 ** 31) throw unreadable();
  const dictionaryBytes = dictionary.byteLength - dictionaryStart - SLACK_BYTES;
  const { bytes, view: output } = plainScratch.lend(plainBytes + SLACK_BYTES);
  let at = start + varintBytes(dictionaryNumberOf(input, start, end)) + varintBytes(plainBytes);
  let to = 0;
  while (at < end) {
    const token = input.getUint8(at++);
    let count = token >> 4;
    if (count === LONG) {
      const more = varintAt(input, at, end);
      if (more === NO_VARINT) break;
      at += varintBytes(more);
      count += more;
    }
    if (count > end - at || count > plainBytes - to) break;
    copyBlocks(input, at, output, to, to + count);
    at += count;
    to += count;
    if (at === end && to === plainBytes) return { bytes, view: output, start: 0, end: to };

    const source = input.getUint16(at, true);
    at += 2;
    count = token & LONG;
    if (count === LONG) {
      const more = varintAt(input, at, end);
      if (more === NO_VARINT) break;
      at += varintBytes(more);
      count += more;
    }
    count += MIN_MATCH_BYTES;
    if (count > plainBytes - to) break;
    if (source >= IN_DICTIONARY) {
      if (count > dictionaryBytes - (source - IN_DICTIONARY)) break;
      copyBlocks(dictionary, dictionaryStart + source - IN_DICTIONARY, output, to, to + count);
    } else {
      if (source === 0 || source > to) break;
      if (source >= 4) copyBlocks(output, to - source, output, to, to + count);
      else for (let i = to; i < to + count; i++) output.setUint8(i, output.getUint8(i - source));
    }
    to += count;
  }
  throw unreadable();
}
