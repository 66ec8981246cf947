// One thread of the benchmark. It carries out each task that it is sent, and answers with the result.
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { parentPort } from 'node:worker_threads';
import { connect } from 'memshare/threads';
import { keyOf, timeReads } from './reads.mjs';

const tasks = {
  async shared({ name, entries, seed }) {
    const cache = await connect(name);
    const result = await timeReads((key) => cache.get('acme', key), entries, seed);
    cache.close();
    return result;
  },

  async lmdb({ path, entries }) {
    const { open } = await import('lmdb');
    const database = open({ path, encoding: 'string', readOnly: true, cache: false });
    const result = await timeReads((key) => database.get(key), entries, 1);
    await database.close();
    return result;
  },

  async messages({ port, entries }) {
    const calls = 10_000;
    const start = performance.now();
    for (let i = 0; i < calls; i++) {
      port.postMessage(keyOf((i * 7919) % entries));
      await once(port, 'message');
    }
    port.close();
    return ((performance.now() - start) * 1e6) / calls;
  },

  /** Looks aside for its share of a trace, and never gets far ahead of the other threads. */
  async lookAside({ name, requests, steps, thread }) {
    const cache = await connect(name);
    let misses = 0;
    for (const [i, { tenant, key, size }] of requests.entries()) {
      if (i % 64 === 0) {
        Atomics.store(steps, thread, i);
        while (steps.some((step) => step < i - 128)) await nextTurn();
      }
      if (cache.get(tenant, key) !== undefined) continue;
      misses++;
      await cache.set(tenant, key, 'v'.repeat(size));
    }
    Atomics.store(steps, thread, 2 ** 30);
    cache.close();
    return misses;
  },
};

parentPort.on('message', async (task) => parentPort.postMessage(await tasks[task.type](task)));
