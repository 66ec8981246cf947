/**
 * A long, bounded run of the built package in each cleaner mode, which watches values, invariants
 * and memory: `npm run soak [-- OPERATIONS]`.
 */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { hitDensity, idleTax, Memshare, partitioned, sharedWithCredits } from 'memshare';
import { Stress } from '../support/stress.js';
import { checkStructure } from '../support/structure.js';

const MiB = 2 ** 20;
const MODES = ['inline', 'event-loop', 'worker'] as const;
const CAPACITIES = [32 * MiB, 32 * MiB, 12 * MiB, 48 * MiB];
const POLICIES = [sharedWithCredits(), idleTax({ idleTime: 1000 }), partitioned()];
const ROUND_OPERATIONS = 1_000_000;
/** Compiled code, and the objects that describe segments. */
const MAX_HEAP_GROWTH_BYTES = 4 * MiB;
/** The buffers that all caches share, and what a worker may hold before it is replaced. */
const MAX_EXCESS_BYTES = MiB;

async function memory() {
  for (let i = 0; i < 3; i++) {
    globalThis.gc();
    await sleep(10);
  }
  return process.memoryUsage();
}

async function soak(mode, operations) {
  const tenants = { a: { reserved: '4MiB' }, b: { limit: '6MiB' }, c: { ranking: hitDensity() } };
  const cache = new Memshare({ capacity: CAPACITIES[0], cleaner: mode, tenants });
  const stress = new Stress(cache, 1_000_000, 1);
  const before = await memory();
  let [mostHeapBytes, mostShare] = [0, 0];
  const rounds = Math.ceil(operations / ROUND_OPERATIONS);
  for (let round = 0; round < rounds; round++) {
    const capacity = CAPACITIES[round % CAPACITIES.length];
    cache.resize(capacity);
    cache.setSharing(POLICIES[round % POLICIES.length]);
    await stress.run(ROUND_OPERATIONS);
    checkStructure(cache);
    const { heapUsed, arrayBuffers } = await memory();
    const heldBytes = arrayBuffers - before.arrayBuffers;
    mostHeapBytes = Math.max(mostHeapBytes, heapUsed - before.heapUsed);
    mostShare = Math.max(mostShare, heldBytes / capacity);
    assert.ok(heldBytes <= capacity + MAX_EXCESS_BYTES, `${heldBytes} bytes held of ${capacity}`);
    assert.ok(mostHeapBytes <= MAX_HEAP_GROWTH_BYTES, `the heap grew by ${mostHeapBytes} bytes`);
    assert.equal(cache.stats().cleaner.mode, mode);
  }
  const { evictions, cleaner } = cache.stats();
  cache.close();
  console.log(
    `${mode}: ${rounds * ROUND_OPERATIONS} operations, ${stress.hits} values checked, ` +
      `${evictions} evictions, ${cleaner.passes} passes; buffers at most ${mostShare.toFixed(3)} ` +
      `of capacity, heap grew by at most ${(mostHeapBytes / MiB).toFixed(1)} MiB`,
  );
}

const operations = Number(process.argv[2] ?? 51_000_000);
if (!(operations > 0 && operations < Infinity)) {
  console.error('usage: npm run soak [-- OPERATIONS]');
  process.exit(2);
}
for (const mode of MODES) await soak(mode, operations / MODES.length);
