/**
 * How a client's item is stored in the cache. With flags of 0 it is a plain `Buffer`, which the process
 * can use as it is. Any other flags go in front of the data:
 *
 *     0              12             16
 *     +--------------+--------------+------+
 *     | MARKER       | flags: u32   | data |
 *     +--------------+--------------+------+
 *
 * So flags are overwritten and evicted with their data, and no codec ever sees an item. The marker is
 * random and is never sent: flags tell clients to unpickle or unzip, so bytes that the process caches
 * for a stranger must not be able to claim any.
 */
import { randomBytes } from 'node:crypto';
import { types } from 'node:util';

/** A value as memcached clients see it. */
export interface MemcachedItem {
  /** The value's bytes. */
  data: Buffer;
  /** The 32 bits that a client stored with them, usually to say how they are encoded. */
  flags: number;
}

const MARKER_BYTES = 12;
const HEADER_BYTES = MARKER_BYTES + 4;

/** One for the process, which may load this module through both `import` and `require`. */
const MARKER = ((globalThis as Record<symbol, Buffer | undefined>)[
  Symbol.for('memshare.memcached.marker')
] ??= randomBytes(MARKER_BYTES));

/**
 * What a client would read, given the result of `cache.get`: `undefined` unless it is a string or
 * bytes. Use it for values that a client stored with flags other than 0.
 */
export function readItem(value: unknown): MemcachedItem | undefined {
  if (typeof value === 'string') return { data: Buffer.from(value), flags: 0 };
  if (Buffer.isBuffer(value)) return unwrap(value);
  if (!types.isUint8Array(value)) return undefined;
  return unwrap(Buffer.from(value.buffer, value.byteOffset, value.length));
}

/** The inverse of `readItem`. */
export function toValue(data: Buffer, flags: number): Buffer {
  if (flags === 0 && !isWrapped(data)) return data;
  const value = Buffer.allocUnsafe(HEADER_BYTES + data.length);
  value.set(MARKER);
  value.writeUInt32LE(flags, MARKER_BYTES);
  value.set(data, HEADER_BYTES);
  return value;
}

function unwrap(value: Buffer): MemcachedItem {
  if (!isWrapped(value)) return { data: value, flags: 0 };
  return { data: value.subarray(HEADER_BYTES), flags: value.readUInt32LE(MARKER_BYTES) };
}

function isWrapped(value: Buffer): boolean {
  if (value.length < HEADER_BYTES) return false;
  let difference = 0;
  for (let i = 0; i < MARKER_BYTES; i++) difference |= value[i] ^ MARKER[i];
  return difference === 0;
}
