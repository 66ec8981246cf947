// The tasks of the Piscina pool in pool.test.ts. Between tasks its workers sleep in Atomics.wait.
import { setTimeout as delay } from 'node:timers/promises';
import { Memshare } from 'memshare';
import { connect } from 'memshare/threads';
import { workerData } from 'piscina';
import { followSkips } from './shared-time.mjs';

followSkips(workerData.skipped);

let cache;
let unfinished;
const never = () => new Promise(() => {});
/** As if this thread had computed for so long. */
const block = (ms) => Atomics.add(workerData.skipped, 0, ms);

const tasks = {
  fetch: ({ value, options }) => cache.fetch('a', 'k', () => delay(20, value), options),

  async fetchAndLeave({ id }) {
    const value = await cache.fetch('a', 'k', () => delay(20, id));
    void cache.set('left', id, 1);
    return value;
  },

  /** Returns before its loader has been asked to run. */
  prefetch: () => void cache.fetch('a', 'k', never),

  /** Returns while its loader is waiting. `finish` lets that go on. */
  begin: ({ options }) =>
    new Promise((begun) => {
      const gate = { open: undefined };
      const loader = () => new Promise((open) => begun(void (gate.open = open)));
      unfinished = { gate, call: cache.fetch('a', 'k', loader, options) };
    }),

  async finish({ value, isSent }) {
    unfinished.gate.open(value);
    if (isSent !== undefined) {
      await delay(0);
      Atomics.store(isSent, 0, 1);
      Atomics.notify(isSent, 0);
    }
    return unfinished.call;
  },

  /** Once the gate opens, it computes for a second at a time, and lets its heartbeat's timer fire in between. */
  loadSlowly: ({ turns, gates }) =>
    cache.fetch('a', 'k', async () => {
      Atomics.store(gates, 0, 1);
      while (Atomics.load(gates, 1) === 0) await delay(1);
      for (let turn = 0; turn < turns; turn++) await delay(110).then(() => block(1000));
      return 'slow';
    }),

  compute: ({ ms, options }) => cache.fetch('a', 'k', () => (block(ms), 'computed'), options),

  async burst({ count, sizeBytes }) {
    const value = Buffer.alloc(sizeBytes);
    const writes = Array.from({ length: count }, (_, i) => cache.set('a', `k${i % 8}`, value));
    const outcomes = await Promise.allSettled(writes);
    return [...new Set(outcomes.map(({ value, reason }) => value ?? reason.code))];
  },

  async burstWhenBlocked({ gates, ...burst }) {
    Atomics.wait(gates, 0, 0);
    const outcomes = tasks.burst(burst);
    Atomics.store(gates, 1, 1);
    Atomics.notify(gates, 1);
    return outcomes;
  },

  connect() {},
};

export default async function run({ task, name, ...rest }) {
  if (task === 'openAndClose') return new Memshare({ capacity: '1MiB', shareAs: name }).close();
  cache ??= await connect(name, { timeout: 2 ** 30 });
  return tasks[task](rest);
}
