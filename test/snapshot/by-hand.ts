/** Builds snapshots from the description in docs/snapshots.md, with none of the code that writes them. */
import { crc32ByTable } from '../../src/support/crc32.js';

const join = (...parts) => Buffer.concat(parts.map((part) => Uint8Array.from(part)));

export const u32 = (value) => new Uint8Array(Uint32Array.of(value).buffer);
export const f64 = (value) => new Uint8Array(Float64Array.of(value).buffer);
export const uint = (value) =>
  value < 128 ? [value] : [128 + (value % 128), ...uint(Math.floor(value / 128))];
export const text = (latin1) => join(uint(2 * latin1.length), Buffer.from(latin1, 'latin1'));

export const record = (type, ...body) => join([type], u32(join(...body).length), ...body);
export const clock = (readingMs) => record(1, f64(readingMs));
export const tenant = (number, id, share = 0) => record(2, uint(number), f64(share), text(id));

export const reuse = (owner, accesses, age, reads, waited) =>
  record(4, uint(owner), [accesses], uint(age), f64(reads), f64(waited));

export function entry(key, value, fields = {}) {
  const { number = 0, age = 0, accesses = 1, kind = 0, ttl, grace, slide, tags } = fields;
  const optional = [ttl, grace, slide, tags];
  const bits = optional.reduce((sum, field, i) => sum + (field === undefined ? 0 : 2 ** i), 0);
  return record(
    3,
    uint(number),
    uint(age),
    [accesses, kind, fields.bits ?? bits],
    ...[ttl, grace, slide].filter((ms) => ms !== undefined).map(f64),
    ...(tags ? [uint(tags.length), ...tags.map(text)] : []),
    text(key),
    Buffer.from(value, 'latin1'),
  );
}

/** The header, the blocks and the empty block, each on its own. */
export function piecesOf(records, { blockBytes = 2 ** 18, version = 1 } = {}) {
  const stream = join(...records);
  const pieces = [join(Buffer.from('\x89MSHAR\r\n', 'latin1'), u32(version))];
  let checksum = crc32ByTable(pieces[0]);
  for (let at = 0; at < stream.length + blockBytes; at += blockBytes) {
    const payload = stream.subarray(at, at + blockBytes);
    checksum = crc32ByTable(payload, checksum);
    pieces.push(join(u32(payload.length), u32(~payload.length), u32(checksum), payload));
  }
  return pieces;
}

export const fileOf = (records, options?) => Buffer.concat(piecesOf(records, options));

/** The stream of records in a whole file. */
export function recordsIn(file) {
  const payloads = [];
  for (let at = 12; at < file.length; at += 12 + file.readUInt32LE(at)) {
    payloads.push(file.subarray(at + 12, at + 12 + file.readUInt32LE(at)));
  }
  return Buffer.concat(payloads);
}
