export const KiB = 2 ** 10;
export const MiB = 2 ** 20;
export const GiB = 2 ** 30;

export function clamp(value: number, least: number, most: number): number {
  return Math.max(least, Math.min(most, value));
}

/** Rounds down to a power of two. */
export function powerOfTwoBelow(value: number): number {
  return 2 ** Math.floor(Math.log2(value));
}

/**
 * All ones if `a < b`, and otherwise 0, for small integers. Masking with it replaces a branch that
 * the processor would mispredict half the time.
 */
export function maskIfLess(a: number, b: number): number {
  return (a - b) >> 31;
}
