/**
 * The snapshot format, version 1. Users keep these files, so no number here may ever change, and none
 * is borrowed from the engine, whose own layouts are free to.
 *
 * Everything is little-endian. A `uint` is below 2^53 and takes seven bits to a byte, lowest first,
 * with the top bit set in each byte but the last. A `text` is a uint, twice its length in bytes and one
 * more for UTF-16 rather than Latin-1, and then those bytes.
 *
 * There are two layers. Blocks carry a stream of bytes, and vouch for it:
 *
 *     file:   | SIGNATURE | version: u32 | block | block | ... | an empty block |
 *     block:  | length: u32 | ~length: u32 | checksum: u32 | payload |
 *
 * A checksum is the CRC-32, as in zlib, of the file's header and every payload so far, so a block that
 * is lost, repeated or taken from another file fails too. The length is there twice to tell a damaged
 * file from a cut one. Nothing follows the empty block.
 *
 * The stream is a series of records, which may span blocks:
 *
 *     record:  | type: u8 | length of the body: u32 | body |
 *     CLOCK:   | reading: f64 |
 *     TENANT:  | number: uint | share: f64 | id: text |
 *     ENTRY:   | tenant: uint | age: uint | accesses: u8 | kind: u8 | fields: u8 | optional fields |
 *              | key: text | value |
 *     REUSE:   | owner: uint | rows of: accesses: u8 | age: uint | reads: f64 | waited: f64 |
 *     APP_VERSION: | version: text |
 *
 * APP_VERSION is the `version` that was given to `save`. If there is one, it is the first record.
 *
 * CLOCK is what the cache's clock read, in milliseconds, as the entries after it were saved. One comes
 * before the first entry.
 *
 * TENANT gives a tenant a number, until another such record gives that number away. `share` is how far
 * its target was above its reservation, as a part of the capacity, from 0 to 1.
 *
 * ENTRY has the fields of `EntryHeader`. `kind` and `value`, which is the rest of the body, are those of
 * the portable format in docs/values.md. A tag of up to 48 characters is its own name, and a longer
 * one's is the first 49 lower-case hexadecimal digits of the SHA-256 of its UTF-16 bytes. If a key
 * appears twice, the first is used.
 *
 * REUSE is what `adaptive()` had learned, and other policies ignore it. `owner` is a tenant's number
 * plus one, or 0 for all the tenants that have no such record. A row describes the entries from its
 * count of accesses and its age, up to the next that the writer told apart: how many reads of them were
 * seen, and for how many ticks they were seen to wait.
 */
import { withCode } from '../support/errors.js';

/** As in PNG, a transfer in text mode would change the first byte or the last two. */
export const SIGNATURE = Uint8Array.of(0x89, 0x4d, 0x53, 0x48, 0x41, 0x52, 0x0d, 0x0a);
export const VERSION = 1;
export const FILE_HEADER_BYTES = 12;
export const BLOCK_HEADER_BYTES = 12;
export const MAX_BLOCK_BYTES = 2 ** 18;
export const RECORD_HEADER_BYTES = 5;

/**
 * The types of record. A reader passes over any other, so a later release can add hints.
 * Anything that a reader must understand needs a new version.
 */
export const CLOCK = 1;
export const TENANT = 2;
export const ENTRY = 3;
export const REUSE = 4;
export const APP_VERSION = 5;

/** A number can be given to another tenant, so a reader never holds more ids than this. */
export const TENANT_NUMBERS = 4096;
export const MAX_ID_LENGTH = 1024;
export const MAX_APP_VERSION_LENGTH = 1024;
export const MAX_KEY_LENGTH = 2 ** 16;
export const MAX_TAGS = 1024;
export const MAX_TAG_LENGTH = 49;
export const MAX_REUSE_ROWS = 4096;
export const MAX_AMOUNT = 2 ** 64;

/** The optional fields of an entry, in their order. The first three are each an f64 of milliseconds. */
export const HAS_TTL = 1;
export const HAS_GRACE = 2;
export const HAS_SLIDE = 4;
/** A uint count from 1, and that many different names, each a text. */
export const HAS_TAGS = 8;
export const ALL_FIELDS = 15;

/** All of an entry but its key and value. Both sides fill one such object over and over. */
export class EntryHeader {
  tenantNumber = 0;
  /** The hits and writes in the whole cache between this entry's last and the start of the save. */
  ageTicks = 0;
  /** From 1. */
  accesses = 0;
  /** The kind of the value, in the codec's portable form. */
  kind = 0;
  /** What was left of its lifetime at the last CLOCK record. It is negative for a stale entry. */
  ttlMs = Infinity;
  /** How long it is kept after it expires, which may be for ever. */
  graceMs = 0;
  /** The lifetime that each hit gives it anew. */
  slideMs = 0;
  tagNames: readonly string[] | undefined = undefined;
}

export function truncated(): Error {
  return withCode('ERR_MEMSHARE_SNAPSHOT_TRUNCATED', new Error('the snapshot is cut short'));
}

export function damaged(why: string): Error {
  return withCode('ERR_MEMSHARE_SNAPSHOT_DAMAGED', new Error(`the snapshot is damaged: ${why}`));
}

export function incomplete(why: string): Error {
  const message = `the snapshot was not saved: ${why}`;
  return withCode('ERR_MEMSHARE_SNAPSHOT_INCOMPLETE', new Error(message));
}

export function outdated(why: string): Error {
  return withCode('ERR_MEMSHARE_SNAPSHOT_OUTDATED', new Error(`the snapshot is outdated: ${why}`));
}

export function foreign(): Error {
  return withCode('ERR_MEMSHARE_SNAPSHOT_FOREIGN', new Error('this is not a Memshare snapshot'));
}

export function tooNew(version: number): Error {
  const message = `the snapshot has version ${version} of the format; this release reads up to ${VERSION}`;
  return withCode('ERR_MEMSHARE_SNAPSHOT_TOO_NEW', new Error(message));
}
