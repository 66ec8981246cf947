import { setImmediate as nextTurn } from 'node:timers/promises';

const BATCH = 100;
const ROUND_CALLS = 500_000;
const ROUNDS = 3;

export const VALUE_BYTES = 100;
export const keyOf = (i) => `user:profile:${1_000_000_000 + i}`;

/** Nanoseconds a hit on random keys, in the best of three rounds. It yields as a service does. */
export async function timeReads(get, entries, seed) {
  let state = seed;
  const random = () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
  const numbers = Int32Array.from({ length: ROUND_CALLS }, () => random() * entries);
  let bestMs = Infinity;
  for (let round = 0; round < ROUNDS; round++) {
    const start = performance.now();
    for (let i = 0; i < ROUND_CALLS;) {
      for (const end = i + BATCH; i < end; i++) {
        if (get(keyOf(numbers[i]))?.length !== VALUE_BYTES) throw new Error('a read missed');
      }
      await nextTurn();
    }
    bestMs = Math.min(bestMs, performance.now() - start);
  }
  return (bestMs * 1e6) / ROUND_CALLS;
}
