/**
 * How keys and values look in Redis. Every later release must read what this one wrote.
 *
 *   name    prefix ":" tenant ":" key
 *
 *           0            4         5
 *           ┌────────────┬─────────┬──────────────────────────────┐
 *   value   │ FF "MSR"   │ version │ what `cache.serialize` gives │
 *           └────────────┴─────────┴──────────────────────────────┘
 *           0            4         5          21             25
 *           ┌────────────┬─────────┬──────────┬──────────────┬───────────────────┐
 *   lease   │ FF "MSR"   │ 00      │ id: text │ holders: u32 │ a value, or none  │
 *           └────────────┴─────────┴──────────┴──────────────┴───────────────────┘
 *
 * In a tenant and a key, `%`, `:` and braces are written as `%` and two hex digits, and a lone
 * surrogate as `%u` and four. The last two colons of a name therefore divide it, whatever the prefix
 * holds. Braces would choose the cluster's slot, and UTF-8 would make all lone surrogates alike.
 * No UTF-8 text has the byte FF, so none is taken for a value.
 */
import { randomUUID } from 'node:crypto';
import type { Memshare } from '../../index.js';
import { withCode } from '../../support/errors.js';

const MARK = Buffer.from('\xffMSR', 'latin1');
const VERSION = 1;
const HEADER = Buffer.from([...MARK, VERSION]);

/** Starts a lease. Alone it means no value: a delete briefly writes it to an absent key. */
export const PLACEHOLDER = Buffer.from([...MARK, 0]);
const ID_OFFSET = PLACEHOLDER.length;
const ID_BYTES = 16;
const HOLDERS_OFFSET = ID_OFFSET + ID_BYTES;
export const LEASE_BYTES = HOLDERS_OFFSET + 4;

/** The bytes of a script's key at which a lease has its id. */
export const LEASE_ID_IN_LUA = `redis.pcall('GETRANGE', KEYS[1], ${ID_OFFSET}, ${HOLDERS_OFFSET - 1})`;

/**
 * Starts a script. It reads the key into `id`, `holders` and `value`, as `split` does, and defines
 * `lease(count)`, which joins them again. A key that is not a string counts as having no value.
 */
export const LEASE_IN_LUA = `local mark, id, holders, value = '\\255MSR\\0', nil, 0, redis.pcall('GET', KEYS[1])
if type(value) ~= 'string' or value == mark then value = '' end
if #value >= ${LEASE_BYTES} and value:sub(1, #mark) == mark then
  id, holders = struct.unpack('<c${ID_BYTES}I4', value, #mark + 1)
  value = value:sub(${LEASE_BYTES + 1})
end
local function lease(count) return mark .. id .. struct.pack('<I4', count) .. value end`;

const RESERVED = /[%:{}\p{Surrogate}]/gu;
const ESCAPED = /%u([\dA-F]{4})|%([\dA-F]{2})/g;
const PATTERN_CHARACTER = /[*?[\]\\]/g;

export class Names {
  /** What every name starts with. */
  readonly start: string;

  constructor(prefix: string) {
    this.start = `${prefix}:`;
  }

  of(tenant: string, key: string): string {
    return `${this.start}${escape(tenant)}:${escape(key)}`;
  }

  /** Gives `undefined` for a name that belongs to another prefix. */
  parse(name: string): { tenant: string; key: string } | undefined {
    if (!name.startsWith(this.start)) return undefined;
    const parts = name.slice(this.start.length).split(':');
    if (parts.length !== 2) return undefined;
    return { tenant: unescape(parts[0]), key: unescape(parts[1]) };
  }

  /** For `SCAN`. It also matches names of a prefix that extends this one, which `parse` tells apart. */
  patternOf(tenant: string): string {
    return `${this.of(tenant, '').replace(PATTERN_CHARACTER, '\\$&')}*`;
  }
}

function escape(text: string): string {
  return text.replace(RESERVED, (character) => {
    const hex = character.charCodeAt(0).toString(16).toUpperCase();
    return hex.length === 2 ? `%${hex}` : `%u${hex}`;
  });
}

function unescape(text: string): string {
  return text.replace(ESCAPED, (_, long: string | undefined, short: string) =>
    String.fromCharCode(parseInt(long ?? short, 16)),
  );
}

/** What a key holds. */
export interface Contents {
  readonly leaseId: string | undefined;
  readonly value: Buffer | undefined;
}

export function split(bytes: Buffer | null): Contents {
  if (bytes === null || bytes.equals(PLACEHOLDER)) return { leaseId: undefined, value: undefined };
  if (bytes.length < LEASE_BYTES || PLACEHOLDER.compare(bytes, 0, ID_OFFSET) !== 0) {
    return { leaseId: undefined, value: bytes };
  }
  return {
    leaseId: bytes.toString('latin1', ID_OFFSET, HOLDERS_OFFSET),
    value: bytes.length > LEASE_BYTES ? bytes.subarray(LEASE_BYTES) : undefined,
  };
}

/** The last 16 hex digits of a UUID have 62 random bits, and Node makes UUIDs in cheap batches. */
export function newLeaseId(): string {
  return randomUUID()
    .slice(-ID_BYTES - 1)
    .replace('-', '');
}

/** A lease with one holder and no value. */
export function leaseOf(id: string): Buffer {
  const bytes = Buffer.allocUnsafe(LEASE_BYTES);
  bytes.set(PLACEHOLDER);
  bytes.write(id, ID_OFFSET, 'latin1');
  bytes.writeUInt32LE(1, HOLDERS_OFFSET);
  return bytes;
}

export function encode<V>(cache: Memshare<V>, value: V): Buffer {
  return Buffer.concat([HEADER, cache.serialize(value)]);
}

export function decode<V>(cache: Memshare<V>, bytes: Buffer): V {
  if (HEADER.equals(bytes.subarray(0, HEADER.length))) {
    return cache.deserialize(bytes.subarray(HEADER.length));
  }
  const isMarked = bytes.length > MARK.length && MARK.equals(bytes.subarray(0, MARK.length));
  const message = isMarked
    ? `a value in Redis has format version ${bytes[MARK.length]}; this release reads ${VERSION}`
    : 'a value in Redis was not written by a Memshare tier';
  throw withCode('ERR_MEMSHARE_UNREADABLE_VALUE', new TypeError(message));
}
