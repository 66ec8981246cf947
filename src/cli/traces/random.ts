/** Returns numbers above 0 and below 1. */
export type Random = () => number;

const MODULUS = 2 ** 31 - 1;

/** Park and Miller's generator, which is ample for making up traffic. */
export function seededRandom(seed: number): Random {
  let state = 1 + (Math.abs(Math.trunc(seed)) % (MODULUS - 1));
  return () => (state = (state * 48_271) % MODULUS) / MODULUS;
}

/** An index below `count`, where index i comes up about as often as (i + 1) ** -skew. `skew` is below 1. */
export function zipf(random: Random, count: number, skew: number): number {
  const power = 1 - skew;
  return Math.floor((1 + random() * ((count + 1) ** power - 1)) ** (1 / power)) - 1;
}

/** Sizes from half to twice `typicalBytes`. */
export function valueSizes(random: Random, count: number, typicalBytes: number): Uint32Array {
  return Uint32Array.from({ length: count }, () => typicalBytes * 2 ** (2 * random() - 1));
}
