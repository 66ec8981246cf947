/**
 * A long, bounded run of the built package, which watches values, structure and memory:
 * `npm run soak [-- OPERATIONS [SEED]]`.
 *
 * Caches follow one another, in each cleaner mode, alone and shared with a reader thread, plain and
 * compressed. Each lives for a few rounds of traffic, and each round has a capacity, a policy and a
 * mishap of its own. The seed fixes the calls, but not how they meet the background cleaner
 * and the threads.
 *
 * The process has a large heap of its own, as a service does, so full collections are rare. Memory that is
 * left to the collector therefore piles up, and fails the run.
 */
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { adaptive, hitDensity, idleTax, Memshare, partitioned, sharedWithCredits } from 'memshare';
import { Random } from '../../src/support/random.js';
import { Stress } from '../support/stress.js';
import { checkStructure } from '../support/structure.js';
import { MemoryWatch } from './memory.js';
import { Readers } from './readers.js';

const MiB = 2 ** 20;
const MODES = ['inline', 'event-loop', 'worker'] as const;
const CAPACITIES = [4 * MiB, 12 * MiB, 32 * MiB];
const POLICIES = [
  adaptive,
  adaptive,
  sharedWithCredits,
  () => idleTax({ idleTime: 1000 }),
  partitioned,
];
const TENANTS = { a: { reserved: '1MiB' }, b: { limit: '2MiB' }, c: { ranking: hitDensity() } };
const KEYS = 500_000;
const ROUND_OPERATIONS = 1_000_000;
const ROUNDS_PER_CACHE = 8;
/** Compiled code, and what the test itself keeps. */
const MAX_HEAP_GROWTH_BYTES = 8 * MiB;
const OWN_OBJECTS = 2_000_000;

const [operations = 48_000_000, seed = 1] = process.argv.slice(2).map(Number);
if (!(operations > 0 && operations < Infinity && Number.isInteger(seed))) {
  console.error('usage: npm run soak [-- OPERATIONS [SEED]]');
  process.exit(2);
}
globalThis.ownHeap = Array.from({ length: OWN_OBJECTS }, (_, id) => ({ id, name: `user ${id}` }));
const random = new Random(seed);
const pick = (choices) => choices[random.below(choices.length)];
const folder = mkdtempSync(join(tmpdir(), 'memshare-soak-'));
const totals = {
  operations: 0,
  checked: 0,
  threadReads: 0,
  readersKilled: 0,
  cleanersKilled: 0,
  restores: 0,
};

let cleanerThread;
let isCleanerKilled = false;
// Of the threads here, only the cleaner's is given a limit on its young generation.
process.on('worker', (thread) => {
  if (thread.resourceLimits.maxYoungGenerationSizeMb === 2) cleanerThread = thread;
});
process.removeAllListeners('warning').on('warning', (warning) => {
  if (!isCleanerKilled || warning.code !== 'MEMSHARE_WORKER_FAILED') throw warning;
});

/** Only between caches, when their buffers have been checked. */
function liveHeapBytes() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** Runs the traffic while `work` is under way, and then for the rest of its operations. */
const during = (work, stress, count) => Promise.all([work, stress.run(count)]);

const MISHAPS = {
  async none(cache, stress, count) {
    await stress.run(count);
  },

  async save(cache, stress, count) {
    await during(cache.save(join(folder, 'snapshot')), stress, count);
  },

  /** Nothing is written between the save and the restore, so no older value may come back. */
  async restart(cache, stress, count) {
    await cache.save(join(folder, 'snapshot'));
    cache.clear();
    await during(cache.restore(join(folder, 'snapshot')), stress, count);
    totals.restores++;
  },
};

async function soakOneCache(mode, isShared, compress, count) {
  const heapBytesBefore = liveHeapBytes();
  const shareAs = isShared ? 'soak' : undefined;
  const forecast = random.below(2) === 0;
  const options = { capacity: 32 * MiB, cleaner: mode, tenants: TENANTS, shareAs, forecast };
  const cache = new Memshare({ ...options, compress, seed: random.int32() });
  const stress = new Stress(cache, KEYS, random.int32());
  const watch = new MemoryWatch(isShared || mode === 'worker', options.capacity);
  const readers = new Readers('soak', stress.floors);
  const killCleanerIn =
    mode === 'worker' ? ROUNDS_PER_CACHE / 2 + random.below(ROUNDS_PER_CACHE / 2) : -1;
  isCleanerKilled = false;

  for (let round = 0, left = count; left > 0; round++, left -= ROUND_OPERATIONS) {
    const capacity = pick(CAPACITIES);
    const roundCount = Math.min(left, ROUND_OPERATIONS);
    const early = random.below(roundCount);
    if (isShared) await readers.replace(random.below(2 ** 30));
    await stress.run(early >> 2);
    watch.allow(capacity);
    cache.resize(capacity);
    cache.setSharing(pick(POLICIES)());
    if (compress) cache.configureTenant('a', { compress: random.below(4) > 0 });
    await stress.run(early - (early >> 2));
    if (round === killCleanerIn) {
      isCleanerKilled = true;
      totals.cleanersKilled++;
      void cleanerThread.terminate();
    }
    await pick(Object.values(MISHAPS))(cache, stress, roundCount - early);
    await readers.kill();

    while (cache.stats().allocatedBytes > capacity) await sleep(10);
    checkStructure(cache);
    if (!isCleanerKilled) assert.equal(cache.stats().cleaner.mode, mode);
    watch.check(capacity);
  }
  cache.close();
  watch.check(0);
  watch.stop();
  const heapBytes = liveHeapBytes() - heapBytesBefore;
  assert.ok(heapBytes <= MAX_HEAP_GROWTH_BYTES, `the heap has grown by ${heapBytes} bytes`);
  totals.operations += count;
  totals.checked += stress.hits;
  totals.threadReads += readers.reads;
  totals.readersKilled += readers.killed;
  return watch.excessBytes;
}

try {
  for (let i = 0; totals.operations < operations; i++) {
    const [mode, isShared, compress] = [MODES[i % MODES.length], i % 2 === 1, i % 4 < 2];
    const count = Math.min(operations - totals.operations, ROUNDS_PER_CACHE * ROUND_OPERATIONS);
    const { buffers, rss } = await soakOneCache(mode, isShared, compress, count);
    console.error(`${totals.operations} operations:`, { mode, isShared, compress });
    console.error(
      `  MiB over the capacity: buffers ${(buffers / MiB).toFixed(1)}, RSS ${(rss / MiB).toFixed(1)}`,
    );
  }
} finally {
  rmSync(folder, { recursive: true });
}
console.log(`seed ${seed}: no fault in`, totals);
