import { setImmediate as nextTurn } from 'node:timers/promises';
import { Bench } from 'tinybench';

const BATCH = 100;
const ROUNDS = 3;

/**
 * Nanoseconds a call: the mean of the best of three rounds. It yields to the event loop every hundred
 * calls, as a service does, so background cleaning and garbage collection are part of the figure.
 */
export async function nanoseconds(operation: (i: number) => unknown, calls = 300_000) {
  const bench = new Bench({ time: 0, iterations: calls / BATCH, warmup: false, throws: true });
  let i = 0;
  for (let round = 0; round < ROUNDS; round++) {
    const batch = async () => {
      for (const end = i + BATCH; i < end; i++) operation(i);
      await nextTurn();
    };
    bench.add(`round ${round}`, batch, { async: true });
  }
  const tasks = await bench.run();
  return (Math.min(...tasks.map(({ result }) => result.latency.mean)) * 1e6) / BATCH;
}

/** A seeded series of key numbers, made ahead so that it costs the measurement nothing. */
export function series(shape: (fraction: number) => number, length = 2 ** 20) {
  let state = 1;
  const random = () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
  const numbers = Int32Array.from({ length }, () => shape(random()));
  return (i: number) => numbers[i % length];
}

/** Nanoseconds a call of each operation: the best of five rounds, taken in turn and with no yielding. */
export function race(calls: number, operations: Record<string, (i: number) => unknown>) {
  const best = {};
  for (let round = 0; round < 5; round++) {
    for (const [name, operation] of Object.entries(operations)) {
      const startMs = performance.now();
      for (let i = 0; i < calls; i++) globalThis.lastResult = operation(i);
      best[name] = Math.min(best[name] ?? Infinity, ((performance.now() - startMs) * 1e6) / calls);
    }
  }
  return best;
}
