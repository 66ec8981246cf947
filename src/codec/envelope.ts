/**
 * What `serialize` returns. Bytes that have left the process can be cut, damaged or someone else's,
 * and most such bytes would still pass for some string, so they end with a checksum of all the rest.
 *
 *     +-------------+----------+-------------------+-------------+
 *     | version: u8 | kind: u8 | the portable form | CRC-32: u32 |
 *     +-------------+----------+-------------------+-------------+
 */
import type { Encoded } from './encoded.js';
import { unreadable } from './failures.js';

const VERSION = 1;
const HEADER_BYTES = 2;
const CHECKSUM_BYTES = 4;

/** The result has memory of its own, so it can be kept or transferred. */
export function seal(value: Encoded): Uint8Array {
  const end = HEADER_BYTES + value.lengthBytes;
  const sealed = new Uint8Array(end + CHECKSUM_BYTES);
  const bytes = Buffer.from(sealed.buffer);
  bytes[0] = VERSION;
  bytes[1] = value.kind;
  value.writeTo(bytes, HEADER_BYTES);
  bytes.writeInt32LE(crc32(bytes, end), end);
  return sealed;
}

export function unseal(bytes: Buffer): { kind: number; content: Buffer } {
  const end = bytes.length - CHECKSUM_BYTES;
  if (end < HEADER_BYTES || bytes[0] !== VERSION) {
    throw unreadable('they were not made by serialize, or were made by a later release');
  }
  if (bytes.readInt32LE(end) !== crc32(bytes, end)) throw unreadable();
  return { kind: bytes[1], content: bytes.subarray(HEADER_BYTES, end) };
}

/** Row `n` of 256 says what a byte adds to the checksum when `n` more bytes follow it. */
let table: Int32Array | undefined;

/** The CRC-32 of zlib, four bytes to a step. Node has its own only from 20.15. */
function crc32(bytes: Buffer, end: number): number {
  const rows = (table ??= makeTable());
  let crc = -1;
  let at = 0;
  for (; at + 4 <= end; at += 4) {
    crc =
      rows[768 + ((crc ^ bytes[at]) & 0xff)] ^
      rows[512 + (((crc >>> 8) ^ bytes[at + 1]) & 0xff)] ^
      rows[256 + (((crc >>> 16) ^ bytes[at + 2]) & 0xff)] ^
      rows[(crc >>> 24) ^ bytes[at + 3]];
  }
  for (; at < end; at++) crc = rows[(crc ^ bytes[at]) & 0xff] ^ (crc >>> 8);
  return ~crc;
}

function makeTable(): Int32Array {
  return Int32Array.from({ length: 4 * 256 }, (_, i) => {
    let crc = i & 0xff;
    for (let bits = 8 * (1 + (i >> 8)); bits > 0; bits--)
      crc = (crc >>> 1) ^ (-(crc & 1) & 0xedb88320);
    return crc;
  });
}
