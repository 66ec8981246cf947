/** The ways from an entry to its key and its value. */
import { Scratch } from '../../support/scratch.js';
import { readText } from '../../values/codec/text.js';
import type { ValueCodec } from '../../values/codec/value-codec.js';
import * as record from '../log/record.js';
import { type Address, offsetOf } from '../log/segment.js';
import type { Lookup, ValueSpan } from './lookup.js';
import type { Store } from './store.js';
import { storedValueBytesOf, trailerBytesOf } from './trailer.js';

/** For keys and values that are copied out of the log. */
const keyScratch = new Scratch();
const valueScratch = new Scratch();

export function bytesOf({ bytes, start, end }: ValueSpan): Uint8Array {
  return new Uint8Array(bytes.buffer, start, end - start);
}

export function keyOf(store: Store, address: Address): string {
  const { view, bytes } = store.log.segmentOf(address);
  const at = offsetOf(address);
  const flags = record.flagsOf(view, at);
  const keyBytes = record.keyBytesOf(view, at);
  const wide = (flags & record.WIDE_KEY) !== 0;
  if (flags & record.CHUNKED) {
    const key = keyScratch.lend(keyBytes).bytes;
    store.chunks.read(address, 0, key, keyBytes);
    return readText(key, 0, keyBytes, wide);
  }
  const start = at + record.payloadOffset(flags);
  return readText(bytes, start, start + keyBytes, wide);
}

/** An entry's value as it is stored, with `slackBytes` after it. It is in the log if it can be, and otherwise a copy. */
export function storedValueOf(lookup: Lookup, entry: Address, slackBytes: number): ValueSpan {
  const bytes = lookup.log.bytesOf(entry);
  const view = lookup.log.viewOf(entry);
  const at = offsetOf(entry);
  const flags = record.flagsOf(view, at);
  const start = at + record.payloadOffset(flags) + record.inlineKeyBytesOf(view, at);
  const end = start + storedValueBytesOf(lookup, entry);
  const isInPlace =
    !(flags & record.CHUNKED) && (slackBytes === 0 || end + slackBytes <= bytes.length);
  return isInPlace ? { bytes, view, start, end } : copyStoredValue(lookup, entry, slackBytes);
}

/** Like `storedValueOf`, but always a copy, which lasts until the next. */
export function copyStoredValue(lookup: Lookup, entry: Address, slackBytes: number): ValueSpan {
  const end = storedValueBytesOf(lookup, entry);
  const { bytes, view } = valueScratch.lend(end + slackBytes);
  lookup.readPayload(
    entry,
    record.keyBytesOf(lookup.log.viewOf(entry), offsetOf(entry)),
    bytes,
    end,
  );
  return { bytes, view, start: 0, end };
}

/** An entry's value as the codec wrote it. The bytes last until the cache is next used. */
export function plainValueOf(store: Store, entry: Address): ValueSpan {
  const isCompressed = store.flagsOf(entry) & record.COMPRESSED;
  return isCompressed ? store.compression!.plainValueOf(entry) : storedValueOf(store, entry, 0);
}

/** The length of `plainValueOf`. */
export function plainValueBytesOf(store: Store, entry: Address): number {
  const isCompressed = store.flagsOf(entry) & record.COMPRESSED;
  return isCompressed ? store.compression!.plainBytesOf(entry) : storedValueBytesOf(store, entry);
}

export function valueOf(store: Store, codec: ValueCodec, entry: Address): unknown {
  const view = store.log.viewOf(entry);
  const at = offsetOf(entry);
  const flags = record.flagsOf(view, at);
  if (flags & (record.CHUNKED | record.COMPRESSED))
    return unusualValueOf(store, codec, entry, flags);
  const start = at + record.payloadOffset(flags) + record.inlineKeyBytesOf(view, at);
  const trailerBytes = flags & record.TAGGED ? trailerBytesOf(store, entry) : 0;
  const end = at + record.lengthOf(view, at) - trailerBytes;
  return codec.decode(flags & record.KIND_MASK, store.log.bytesOf(entry), view, start, end);
}

function unusualValueOf(store: Store, codec: ValueCodec, entry: Address, flags: number): unknown {
  const kind = flags & record.KIND_MASK;
  if (!(flags & record.COMPRESSED)) return gatherValue(store, codec, entry, kind);
  const { bytes, view, start, end } = plainValueOf(store, entry);
  return codec.decode(kind, bytes, view, start, end);
}

/** The codec says where to gather the chunks, so that a large Buffer is copied only once. */
function gatherValue(store: Store, codec: ValueCodec, entry: Address, kind: number): unknown {
  const keyBytes = record.keyBytesOf(store.log.viewOf(entry), offsetOf(entry));
  return codec.decodeGathered(kind, storedValueBytesOf(store, entry), (into) =>
    store.chunks.read(entry, keyBytes, into),
  );
}
