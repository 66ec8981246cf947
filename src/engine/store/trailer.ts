/**
 * The end of a TAGGED entry's payload, which refers to each of its tags:
 *
 *     | hash: i32 | version: f64 | ... | count: u16 |
 */
import * as record from '../log/record.js';
import { type Address, offsetOf } from '../log/segment.js';
import type { Lookup, Span } from './lookup.js';

const REFERENCE_BYTES = 12;
const COUNT_BYTES = 2;

export interface TagReference {
  readonly hash: number;
  readonly version: number;
}

export const NO_REFERENCES: readonly TagReference[] = [];

export function trailerBytesFor(tagCount: number): number {
  return tagCount === 0 ? 0 : tagCount * REFERENCE_BYTES + COUNT_BYTES;
}

export function trailerBytesOf(lookup: Lookup, entry: Address): number {
  const view = lookup.log.viewOf(entry);
  const at = offsetOf(entry);
  if (!(record.flagsOf(view, at) & record.CHUNKED))
    return trailerBytesFor(view.getUint16(at + record.lengthOf(view, at) - COUNT_BYTES, true));
  const end = endOf(lookup, entry, COUNT_BYTES);
  return trailerBytesFor(end.view.getUint16(end.start, true));
}

/** The length of an entry's value as it lies in the log, without the trailer. */
export function storedValueBytesOf(lookup: Lookup, entry: Address): number {
  const view = lookup.log.viewOf(entry);
  const at = offsetOf(entry);
  const isTagged = record.flagsOf(view, at) & record.TAGGED;
  return record.valueBytesOf(view, at) - (isTagged ? trailerBytesOf(lookup, entry) : 0);
}

export function referencesOf(lookup: Lookup, entry: Address): TagReference[] {
  const trailerBytes = trailerBytesOf(lookup, entry);
  const { view, start } = endOf(lookup, entry, trailerBytes);
  const references: TagReference[] = [];
  for (let at = start; at < start + trailerBytes - COUNT_BYTES; at += REFERENCE_BYTES) {
    references.push({ hash: view.getInt32(at, true), version: view.getFloat64(at + 4, true) });
  }
  return references;
}

export function writeTrailer(
  view: DataView,
  at: number,
  references: readonly TagReference[],
): void {
  for (const { hash, version } of references) {
    view.setInt32(at, hash, true);
    view.setFloat64(at + 4, version, true);
    at += REFERENCE_BYTES;
  }
  view.setUint16(at, references.length, true);
}

/** For an entry in chunks, whose trailer may span two of them. */
export function encodeTrailer(references: readonly TagReference[]): Uint8Array {
  const trailer = Buffer.allocUnsafe(trailerBytesFor(references.length));
  writeTrailer(new DataView(trailer.buffer), trailer.byteOffset, references);
  return trailer;
}

export function payloadBytesOf({ log }: Lookup, entry: Address): number {
  return record.payloadBytesOf(log.viewOf(entry), offsetOf(entry));
}

/** The last bytes of an entry's payload. */
function endOf(lookup: Lookup, entry: Address, lengthBytes: number): Span {
  return lookup.payloadAt(entry, payloadBytesOf(lookup, entry) - lengthBytes, lengthBytes);
}
