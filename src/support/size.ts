import { outOfRange, wrongType } from './errors.js';
import { GiB, KiB, MiB } from './numbers.js';

/** Bytes, or a string such as `'256MiB'`: B, KiB, MiB, GiB, kB, MB or GB, in any letter case. */
export type Size = number | string;

const UNIT_BYTES: Record<string, number> = {
  b: 1,
  kb: 1e3,
  mb: 1e6,
  gb: 1e9,
  kib: KiB,
  mib: MiB,
  gib: GiB,
};
const SIZE_PATTERN = /^(\d+(?:\.\d+)?|\.\d+) *(b|[kmg]i?b)?$/;
const SIZE_FORMS = "a number of bytes or a string such as '256MiB'";

/** Returns whole bytes. */
export function parseSize(name: string, size: unknown, least = 0, most = Infinity): number {
  const bytes = Math.floor(toBytes(name, size));
  if (bytes >= least && bytes <= most) return bytes;
  const range = most === Infinity ? `at least ${least}` : `from ${least} to ${most}`;
  throw outOfRange(name, `${range} bytes`, size);
}

function toBytes(name: string, size: unknown): number {
  if (typeof size === 'number') return size;
  if (typeof size !== 'string') throw wrongType(name, SIZE_FORMS, size);
  const match = SIZE_PATTERN.exec(size.trim().toLowerCase());
  if (match === null) throw outOfRange(name, SIZE_FORMS, size);
  return Math.round(Number(match[1]) * UNIT_BYTES[match[2] ?? 'b']);
}
